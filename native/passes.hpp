// The upward and downward passes over one block of evidence sets.
#pragma once

#include <algorithm>

#include "numbers.hpp"
#include "readout.hpp"

namespace relac::circuits {

// What to compute and where to put it, as circuits/_sets.py describes a Sweep.
struct Sweep {
    const Program& program;
    const Readout& readout;
    Sets sets;
    Span<double> mantissas;
    Span<int64_t> exponents;
    Span<double> marginals, derivatives;
};

// Terms between two calls of `proceed`, which says whether the block is still worth finishing.
constexpr size_t CHECK_TERMS = 1 << 13;
// Variables that are tested together for having no evidence, and steps that are sifted together.
constexpr size_t VARIABLE_GROUP = 16, STEP_GROUP = 256;

template <class Number>
class Block {
public:
    static constexpr size_t lanes = Number::lanes;

    // Both arrays have a Number for each slot. Spare lanes repeat the last set.
    Block(const Sweep& sweep, size_t first, Number* values, Number* derivatives)
        : sweep(sweep), program(sweep.program), values(values), derivatives(derivatives) {
        for (size_t lane = 0; lane < lanes; ++lane) rows[lane] = std::min(first + lane, sweep.sets.count - 1);
    }

    // The derivatives must start as zeros. A block that is finished leaves them so, having cleared each while it
    // was in the cache.
    template <class Proceed>
    bool run(Proceed& proceed) {
        Target<lanes>::run([&]() RELAC_INLINED { load(); });
        Cursor cursor{&program.operands[LOOK_AHEAD], program.coefficients.data(), program.inputs + PADDING_SLOTS};
        if (!pass<true>(program.runs.begin(), program.runs.end(), cursor, proceed)) return false;
        for (size_t lane = 0; lane < lanes; ++lane) {
            const Scaled value = values[program.root].lane(lane);
            sweep.mantissas[rows[lane]] = value.mantissa;
            sweep.exponents[rows[lane]] = value.exponent;
        }
        if (sweep.marginals.size || sweep.derivatives.size) {
            std::memcpy(derivatives + program.root, values + program.inputs, sizeof(Number));  // 1, from the padding
            if (!pass<false>(program.runs.rbegin(), program.runs.rend(), cursor, proceed)) return false;
            Target<lanes>::run([&]() RELAC_INLINED { store(); });
            std::memset(derivatives, 0, (program.inputs + PADDING_SLOTS) * sizeof(Number));
        }
        return proceed();
    }

private:
    // With fewer lanes, more slots fit the cache and the extra instructions cost more than they save.
    static constexpr bool prefetches = lanes >= 4;

    struct Cursor {
        const uint32_t* operand;
        const double* coefficient;
        size_t slot;
    };

    const Sweep& sweep;
    const Program& program;
    Number *values, *derivatives;
    size_t rows[lanes];

    RELAC_INLINE void load() {
        const Number one = Number::of(1);
        Number* next = std::fill_n(values, program.first_parameter(), one);
        for (const double parameter : program.parameters) *next++ = Number::of(parameter);
        std::fill_n(next, PADDING_SLOTS, one);
        const size_t variables = program.state_starts.size() - 1;
        const int32_t* states[lanes];
        for (size_t lane = 0; lane < lanes; ++lane) states[lane] = sweep.sets.states.data + rows[lane] * variables;
        for (size_t first = 0; first < variables; first += VARIABLE_GROUP) {
            const size_t last = std::min(first + VARIABLE_GROUP, variables);
            if (last - first == VARIABLE_GROUP && unobserved<VARIABLE_GROUP>(states, first)) continue;
            for (size_t variable = first; variable < last; ++variable)
                if (!unobserved<1>(states, variable)) observe(states, variable);
        }
        double each[lanes];
        for (size_t at = 0; at < sweep.sets.soft_leaves.size; ++at) {
            for (size_t lane = 0; lane < lanes; ++lane) each[lane] = sweep.sets.likelihoods_of(rows[lane])[at];
            scale(sweep.sets.soft_leaves[at], Number::load(each));
        }
    }

    template <size_t Count>
    static RELAC_INLINE bool unobserved(const int32_t* const* states, size_t first) {
        int32_t all = -1;
        for (size_t lane = 0; lane < lanes; ++lane)
            for (size_t at = 0; at < Count; ++at) all &= states[lane][first + at];
        return all < 0;
    }

    RELAC_INLINE void observe(const int32_t* const* states, size_t variable) {
        uint64_t given[lanes];
        for (size_t lane = 0; lane < lanes; ++lane) given[lane] = states[lane][variable];
        typename Lanes<lanes>::Bits bits;
        std::memcpy(&bits, given, sizeof bits);
        const size_t first = program.state_starts[variable], size = program.state_starts[variable + 1] - first;
        // The top bit is set where the variable is unobserved (-1) or in this state.
        for (size_t state = 0; state < size; ++state)
            scale(first + state, Number::bit((bits | ((bits ^ state) - 1)) >> 63));
    }

    RELAC_INLINE void scale(size_t indicator, const Number& factor) {
        Number& bundle = values[program.bundles[indicator]];
        bundle = bundle * factor;
    }

    // The weight of the terms in which this slot is a factor.
    RELAC_INLINE Number weight(size_t slot) const { return values[slot] * derivatives[slot]; }

    // Each variable is scaled by its own total, so that an observed state comes out as exactly 1.
    RELAC_INLINE void store_marginal(const uint32_t* bundles, size_t size, double* const* marginals, size_t column) {
        Number total = weight(bundles[0]);
        for (size_t state = 1; state < size; ++state) total = total + weight(bundles[state]);
        for (size_t state = 0; state < size; ++state) {
            double each[lanes];
            weight(bundles[state]).divide(total, each);
            for (size_t lane = 0; lane < lanes; ++lane) marginals[lane][column + state] = each[lane];
        }
    }

    RELAC_INLINE void store() {
        const Readout& readout = sweep.readout;
        double each[lanes], *marginals[lanes];
        for (size_t lane = 0; lane < lanes; ++lane)
            marginals[lane] = sweep.marginals.data + rows[lane] * readout.columns;
        for (const auto [first, size, column] : readout.marginals) {
            if (size == 2) store_marginal(&program.bundles[first], 2, marginals, column);
            else store_marginal(&program.bundles[first], size, marginals, column);
        }
        for (double* const row : marginals)
            for (const auto [to, from] : readout.copies) std::memcpy(row + to, row + from, 2 * sizeof(double));
        for (size_t at = 0; at < readout.parameters.size(); ++at) {
            derivatives[readout.parameters[at]].divide(values[program.root], each);
            for (size_t lane = 0; lane < lanes; ++lane)
                sweep.derivatives[rows[lane] * readout.parameters.size() + at] = each[lane];
        }
    }

    template <bool Up, class Runs, class Proceed>
    bool pass(Runs run, Runs end, Cursor& cursor, Proceed& proceed) {
        for (size_t work = 0; run != end; ++run) {
            switch (run->factors * 2 + run->weighted) {
                case 2: steps<Up, 1, false>(*run, cursor); break;
                case 3: steps<Up, 1, true>(*run, cursor); break;
                case 4: steps<Up, 2, false>(*run, cursor); break;
                case 5: steps<Up, 2, true>(*run, cursor); break;
                case 6: steps<Up, 3, false>(*run, cursor); break;
                case 7: steps<Up, 3, true>(*run, cursor); break;
                case 8: steps<Up, 4, false>(*run, cursor); break;
                default: steps<Up, 4, true>(*run, cursor);
            }
            if ((work += size_t{run->steps} * run->terms) < CHECK_TERMS) continue;
            if (!proceed()) return false;
            work = 0;
        }
        return true;
    }

    // The commonest numbers of terms get loops of their own.
    template <bool Up, size_t Factors, bool Weighted>
    void steps(const Run& run, Cursor& cursor) {
        if constexpr (!Number::wide) {
            if (run.terms == 1) return steps<Up, Factors, Weighted, 1>(run, cursor);
            if (run.terms == 2 && Factors <= 2) return steps<Up, Factors, Weighted, Factors <= 2 ? 2 : 0>(run, cursor);
        }
        steps<Up, Factors, Weighted, 0>(run, cursor);
    }

    template <bool Up, size_t Factors, bool Weighted, size_t Terms>
    void steps(const Run& run, Cursor& shared) {
        Target<lanes>::run([&]() RELAC_INLINED {
            Cursor cursor = shared;
            const size_t terms = Terms ? Terms : run.terms;
            if constexpr (Up) up<Factors, Weighted>(run.steps, terms, cursor);
            else
                for (size_t left = run.steps, group; (group = std::min(left, STEP_GROUP)); left -= group)
                    down<Factors, Weighted>(group, terms, cursor);
            shared = cursor;
        });
    }

    template <size_t Factors, bool Weighted>
    RELAC_INLINE void up(size_t count, size_t terms, Cursor& cursor) {
        Number* const value = values;
        while (count--) {
            Number sum = terms ? multiply<Factors, Weighted>(value, cursor) : Number{};
            for (size_t term = 1; term < terms; ++term) sum = sum + multiply<Factors, Weighted>(value, cursor);
            value[cursor.slot++] = sum;
        }
    }

    // Evidence on a model with much determinism makes most steps zero, and those add nothing to any marginal. They
    // are sifted out first, without a branch to mispredict. Steps of one run never depend on each other.
    template <size_t Factors, bool Weighted>
    RELAC_INLINE void down(size_t count, size_t terms, Cursor& cursor) {
        cursor.slot -= count;
        cursor.operand -= count * terms * Factors;
        cursor.coefficient -= Weighted ? count * terms : 0;
        Number *const value = values, *const derivative = derivatives, *const own = derivative + cursor.slot;
        // A derivative by a parameter needs the steps that are zero too.
        const unsigned needed = sweep.derivatives.size ? ~0u : 0;
        uint32_t live[STEP_GROUP];
        size_t found = 0;
        for (size_t step = count; step--;) {
            live[found] = step;
            found += (own[step].nonzero() & (needed | value[cursor.slot + step].nonzero())) != 0;
        }
        for (const size_t step : Span<uint32_t>{live, found}) {
            const Number share = own[step];
            const uint32_t* operands = cursor.operand + step * terms * Factors;
            for (size_t term = terms; term--;)
                distribute<Factors>(Weighted ? share * Number::of(cursor.coefficient[step * terms + term]) : share,
                                    operands + term * Factors, value, derivative);
        }
        std::memset(own, 0, count * sizeof(Number));
    }

    template <size_t Factors, bool Weighted>
    static RELAC_INLINE Number multiply(const Number* value, Cursor& cursor) {
        if constexpr (prefetches)
            for (size_t at = 0; at < Factors; ++at) __builtin_prefetch(value + cursor.operand[LOOK_AHEAD + at]);
        Number product = value[cursor.operand[0]];
        for (size_t at = 1; at < Factors; ++at) product = product * value[cursor.operand[at]];
        cursor.operand += Factors;
        return Weighted ? product * Number::of(*cursor.coefficient++) : product;
    }

    // Adds to each factor's derivative the term's own times the other factors. Nothing is divided, so zeros are safe.
    template <size_t Factors>
    static RELAC_INLINE void distribute(const Number& own, const uint32_t* operands, const Number* value,
                                        Number* derivative) {
        if constexpr (prefetches)
            for (const uint32_t slot : Span<const uint32_t>{operands - LOOK_AHEAD / 2, Factors}) {
                if (Factors > 1) __builtin_prefetch(value + slot);
                __builtin_prefetch(derivative + slot, 1);
            }
        size_t at[Factors];
        std::copy_n(operands, Factors, at);
        if constexpr (Factors == 1) {
            derivative[at[0]] = derivative[at[0]] + own;
        } else if constexpr (Factors == 2) {
            distribute_pair(own, at[0], at[1], value, derivative);
        } else if constexpr (Factors == 3) {
            derivative[at[2]] = derivative[at[2]] + own * (value[at[0]] * value[at[1]]);
            distribute_pair(own * value[at[2]], at[0], at[1], value, derivative);
        } else {
            distribute_pair(own * (value[at[0]] * value[at[1]]), at[2], at[3], value, derivative);
            distribute_pair(own * (value[at[2]] * value[at[3]]), at[0], at[1], value, derivative);
        }
    }

    static RELAC_INLINE void distribute_pair(const Number& own, size_t a, size_t b, const Number* value,
                                             Number* derivative) {
        const Number to_a = own * value[b], to_b = own * value[a];
        derivative[a] = derivative[a] + to_a;
        derivative[b] = derivative[b] + to_b;
    }
};

}  // namespace relac::circuits
