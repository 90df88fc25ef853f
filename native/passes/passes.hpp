// The upward and downward passes over one block of evidence sets.
#pragma once

#include <algorithm>

#include "readout.hpp"
#include "steps.hpp"

namespace relac::circuits {

// Derivatives by every parameter, added up over the sets. Each `share` consecutive sets have a row of `sums` to
// themselves and are added in order, so the result depends on neither lanes nor threads.
struct Totals {
    Span<const double> weights;
    Span<double> sums;
    size_t share;
};

// What to compute and where to put it, as circuits/engines/sets.py describes a Sweep.
struct Sweep {
    const Program& program;
    const Readout& readout;
    Span<const double> parameters;
    Sets sets;
    Span<double> mantissas;
    Span<int64_t> exponents;
    Span<double> marginals, derivatives;
    Totals totals;
};

// Terms between two calls of `proceed`, which says whether the block is still worth finishing.
constexpr size_t CHECK_TERMS = 1 << 13;
// Variables that are tested together for having no evidence.
constexpr size_t VARIABLE_GROUP = 16;

template <class Number>
class Block {
public:
    static constexpr size_t lanes = Number::lanes;

    // Both arrays have a Number for each slot. Spare lanes repeat the last set.
    Block(const Sweep& sweep, size_t first, Number* values, Number* received)
        : sweep(sweep), program(sweep.program), values(values), received(received) {
        for (size_t lane = 0; lane < lanes; ++lane) rows[lane] = std::min(first + lane, sweep.sets.count - 1);
    }

    // `received` must start as zeros. A block that is finished leaves it so, having cleared each slot while it was in
    // the cache.
    template <class Proceed>
    bool run(Proceed& proceed) {
        Target<lanes>::run([&]() RELAC_INLINED { load(); });
        Cursor cursor{&program.operands[LOOK_AHEAD], program.coefficients.data(), program.inputs + PADDING_SLOTS};
        if (!run_pass<Pass::VALUES>(program.runs.begin(), program.runs.end(), cursor, proceed)) return false;
        for (size_t lane = 0; lane < lanes; ++lane) {
            const Scaled value = values[program.root].lane(lane);
            sweep.mantissas[rows[lane]] = value.mantissa;
            sweep.exponents[rows[lane]] = value.exponent;
        }
        const bool sums = sweep.totals.sums.size;
        if (!sums && !sweep.marginals.size && !sweep.derivatives.size) return proceed();
        if (!run_down(cursor, proceed)) return false;
        if (!sums) Target<lanes>::run([&]() RELAC_INLINED { store(); });
        if (!proceed()) return false;
        // Last, because what is stored can be stored again, but what is added cannot.
        if (sums) Target<lanes>::run([&]() RELAC_INLINED { add_up(); });
        std::memset(received, 0, (program.inputs + PADDING_SLOTS) * sizeof(Number));
        return true;
    }

private:
    const Sweep& sweep;
    const Program& program;
    Number *values, *received;
    size_t rows[lanes];

    template <class Proceed>
    bool run_down(Cursor& cursor, Proceed& proceed) {
        const bool flows = !sweep.derivatives.size && !sweep.totals.sums.size;
        // The root's flow is its value, and its derivative is 1, as in the padding.
        std::memcpy(received + program.root, values + (flows ? program.root : program.inputs), sizeof(Number));
        if (sweep.totals.sums.size) Target<lanes>::run([&]() RELAC_INLINED { weigh_root(); });
        const auto first = program.runs.rbegin(), last = program.runs.rend();
        return flows ? run_pass<Pass::FLOWS>(first, last, cursor, proceed)
                     : run_pass<Pass::DERIVATIVES>(first, last, cursor, proceed);
    }

    // Starting from weight / value makes each derivative that of the log, already weighted.
    RELAC_INLINE void weigh_root() {
        double weights[lanes];
        for (size_t lane = 0; lane < lanes; ++lane) {
            const bool spare = lane && rows[lane] == rows[lane - 1];
            weights[lane] = !spare && sweep.mantissas[rows[lane]] > 0 ? sweep.totals.weights[rows[lane]] : 0;
        }
        received[program.root] = Number::load(weights).over(values[program.root]);
    }

    RELAC_INLINE void add_up() {
        const size_t count = sweep.parameters.size;
        double* const sums = sweep.totals.sums.data + rows[0] / sweep.totals.share * count;
        const Number* const derivatives = received + program.first_parameter();
        const Number one = Number::of(1);
        for (size_t at = 0; at < count; ++at) {
            double each[lanes], sum = sums[at];
            derivatives[at].divide(one, each);
            for (const double term : each) sum += term;
            sums[at] = sum;
        }
    }

    RELAC_INLINE void load() {
        const Number one = Number::of(1);
        Number* next = std::fill_n(values, program.first_parameter(), one);
        for (const double parameter : sweep.parameters) *next++ = Number::of(parameter);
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

    // Each variable is scaled by its own total, so that an observed state comes out as exactly 1.
    RELAC_INLINE void store_marginal(const uint32_t* bundles, size_t size, double* const* marginals, size_t column) {
        Number total = received[bundles[0]];
        for (size_t state = 1; state < size; ++state) total = total + received[bundles[state]];
        for (size_t state = 0; state < size; ++state) {
            double each[lanes];
            received[bundles[state]].divide(total, each);
            for (size_t lane = 0; lane < lanes; ++lane) marginals[lane][column + state] = each[lane];
        }
    }

    RELAC_INLINE void store() {
        const Readout& readout = sweep.readout;
        if (sweep.derivatives.size)
            for (size_t slot = 0; slot < program.first_parameter(); ++slot)
                received[slot] = received[slot] * values[slot];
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
            received[readout.parameters[at]].divide(values[program.root], each);
            for (size_t lane = 0; lane < lanes; ++lane)
                sweep.derivatives[rows[lane] * readout.parameters.size() + at] = each[lane];
        }
    }

    template <Pass pass, class Runs, class Proceed>
    bool run_pass(Runs run, Runs end, Cursor& cursor, Proceed& proceed) {
        for (size_t work = 0; run != end; ++run) {
            switch (run->factors * 2 + run->weighted) {
                case 2: run_steps<pass, 1, false>(*run, cursor); break;
                case 3: run_steps<pass, 1, true>(*run, cursor); break;
                case 4: run_steps<pass, 2, false>(*run, cursor); break;
                case 5: run_steps<pass, 2, true>(*run, cursor); break;
                case 6: run_steps<pass, 3, false>(*run, cursor); break;
                case 7: run_steps<pass, 3, true>(*run, cursor); break;
                case 8: run_steps<pass, 4, false>(*run, cursor); break;
                default: run_steps<pass, 4, true>(*run, cursor);
            }
            if ((work += size_t{run->steps} * run->terms) < CHECK_TERMS) continue;
            if (!proceed()) return false;
            work = 0;
        }
        return true;
    }

    // In the commonest passes, the commonest numbers of terms get loops of their own.
    template <Pass pass, size_t Factors, bool Weighted>
    void run_steps(const Run& run, Cursor& cursor) {
        if constexpr (RELAC_INLINING && !Number::wide && pass != Pass::DERIVATIVES) {
            if (run.terms == 1) return run_steps<pass, Factors, Weighted, 1>(run, cursor);
            if constexpr (Factors <= 2)
                if (run.terms == 2) return run_steps<pass, Factors, Weighted, 2>(run, cursor);
        }
        run_steps<pass, Factors, Weighted, 0>(run, cursor);
    }

    template <Pass pass, size_t Factors, bool Weighted, size_t Terms>
    void run_steps(const Run& run, Cursor& cursor) {
        Target<lanes>::run([&]() RELAC_INLINED {
            Steps<Number, Factors, Weighted> steps{values, received, Terms ? Terms : run.terms, cursor};
            if constexpr (pass == Pass::VALUES) steps.up(run.steps);
            else
                for (size_t left = run.steps, group; (group = std::min(left, STEP_GROUP)); left -= group)
                    steps.template down<pass>(group);
            cursor = steps.cursor;
        });
    }
};

}  // namespace relac::circuits
