// The upward and downward passes over one block of evidence sets.
#pragma once

#include <algorithm>

#include "numbers.hpp"
#include "program.hpp"

namespace relac::circuits {

// What to compute and where to put it, as circuits/_sets.py describes a Sweep.
struct Sweep {
    const Program& program;
    Sets sets;
    Span<const int32_t> reported, leaves;
    Span<double> mantissas;
    Span<int64_t> exponents;
    Span<double> marginals, derivatives;
};

// Terms between two calls of `proceed`, which says whether the block is still worth finishing.
constexpr size_t CHECK_TERMS = 1 << 13;

template <class Number>
class Block {
public:
    static constexpr size_t lanes = Number::lanes;

    // `memory` has room for two Numbers a slot. Spare lanes repeat the last set.
    RELAC_INLINE Block(const Sweep& sweep, size_t first, void* memory)
        : sweep(sweep),
          program(sweep.program),
          values(static_cast<Number*>(memory)),
          derivatives(values + program.slots) {
        for (size_t lane = 0; lane < lanes; ++lane) rows[lane] = std::min(first + lane, sweep.sets.count - 1);
    }

    template <class Proceed>
    RELAC_INLINE bool run(Proceed& proceed) {
        load();
        Cursor cursor{program.operands.data(), program.coefficients.data(), program.inputs + PADDING_SLOTS};
        if (!pass<true>(program.runs.begin(), program.runs.end(), cursor, proceed)) return false;
        for (size_t lane = 0; lane < lanes; ++lane) {
            const Scaled value = values[program.root].lane(lane);
            sweep.mantissas[rows[lane]] = value.mantissa;
            sweep.exponents[rows[lane]] = value.exponent;
        }
        if (sweep.reported.size || sweep.leaves.size) {
            const Number zero = Number::of(0);
            for (size_t slot = 0; slot < program.slots; ++slot) derivatives[slot] = zero;
            derivatives[program.root] = Number::of(1);
            if (!pass<false>(program.runs.rbegin(), program.runs.rend(), cursor, proceed)) return false;
            store();
        }
        return proceed();
    }

private:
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
        const int64_t* starts = program.state_starts.data();
        const size_t variables = program.state_starts.size() - 1;
        const int32_t* states[lanes];
        for (size_t lane = 0; lane < lanes; ++lane) states[lane] = sweep.sets.states.data + rows[lane] * variables;
        double each[lanes];
        for (size_t variable = 0; variable < variables; ++variable) {
            int32_t given[lanes];
            for (size_t lane = 0; lane < lanes; ++lane) given[lane] = states[lane][variable];
            Number* indicators = values + starts[variable];
            for (int32_t state = 0, size = starts[variable + 1] - starts[variable]; state < size; ++state) {
#pragma GCC unroll 1
                for (size_t lane = 0; lane < lanes; ++lane) each[lane] = (given[lane] < 0) | (given[lane] == state);
                indicators[state] = Number::load(each);
            }
        }
        for (size_t at = 0; at < sweep.sets.soft_leaves.size; ++at) {
            for (size_t lane = 0; lane < lanes; ++lane) each[lane] = sweep.sets.likelihoods_of(rows[lane])[at];
            values[sweep.sets.soft_leaves[at]] = values[sweep.sets.soft_leaves[at]] * Number::load(each);
        }
        Number* next = values + starts[variables];
        for (const double parameter : program.parameters) *next++ = Number::of(parameter);
        for (size_t at = 0; at < PADDING_SLOTS; ++at) *next++ = Number::of(1);
    }

    // Each variable is scaled by its own total, so that an observed state comes out as exactly 1.
    RELAC_INLINE void store() {
        double each[lanes], *marginals[lanes];
        for (size_t lane = 0; lane < lanes; ++lane)
            marginals[lane] = sweep.marginals.data + rows[lane] * (sweep.marginals.size / sweep.sets.count);
        size_t column = 0;
        for (const int32_t variable : sweep.reported) {
            const int64_t first = program.state_starts[variable], last = program.state_starts[variable + 1];
            Number total = values[first] * derivatives[first];
            for (int64_t leaf = first + 1; leaf < last; ++leaf) total = total + values[leaf] * derivatives[leaf];
            for (int64_t leaf = first; leaf < last; ++leaf, ++column) {
                (values[leaf] * derivatives[leaf]).divide(total, each);
                for (size_t lane = 0; lane < lanes; ++lane) marginals[lane][column] = each[lane];
            }
        }
        for (size_t at = 0; at < sweep.leaves.size; ++at) {
            derivatives[sweep.leaves[at]].divide(values[program.root], each);
            for (size_t lane = 0; lane < lanes; ++lane) sweep.derivatives[rows[lane] * sweep.leaves.size + at] = each[lane];
        }
    }

    template <bool Up, class Runs, class Proceed>
    RELAC_INLINE bool pass(Runs run, Runs end, Cursor& cursor, Proceed& proceed) {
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
    RELAC_INLINE void steps(const Run& run, Cursor& cursor) {
        if constexpr (!Number::wide) {
            if (run.terms == 1) return steps<Up, Factors, Weighted>(run.steps, 1, cursor);
            if (run.terms == 2) return steps<Up, Factors, Weighted>(run.steps, 2, cursor);
        }
        steps<Up, Factors, Weighted>(run.steps, run.terms, cursor);
    }

    template <bool Up, size_t Factors, bool Weighted>
    RELAC_INLINE void steps(size_t count, size_t terms, Cursor& cursor) {
        Number *const value = values, *const derivative = derivatives;
        while (count--) {
            if constexpr (Up) {
                Number sum = terms ? multiply<Factors, Weighted>(value, cursor) : Number::of(0);
                for (size_t term = 1; term < terms; ++term) sum = sum + multiply<Factors, Weighted>(value, cursor);
                value[cursor.slot++] = sum;
            } else {
                const Number own = derivative[--cursor.slot];
                for (size_t term = 0; term < terms; ++term)
                    distribute<Factors>(Weighted ? own * Number::of(*--cursor.coefficient) : own, value, derivative, cursor);
            }
        }
    }

    template <size_t Factors, bool Weighted>
    static RELAC_INLINE Number multiply(const Number* value, Cursor& cursor) {
        Number product = value[cursor.operand[0]];
        for (size_t at = 1; at < Factors; ++at) product = product * value[cursor.operand[at]];
        cursor.operand += Factors;
        return Weighted ? product * Number::of(*cursor.coefficient++) : product;
    }

    // Adds to each factor's derivative the term's own times the other factors. Nothing is divided, so zeros are safe.
    template <size_t Factors>
    static RELAC_INLINE void distribute(const Number& own, const Number* value, Number* derivative, Cursor& cursor) {
        const uint32_t* at = cursor.operand -= Factors;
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

    static RELAC_INLINE void distribute_pair(const Number& own, size_t a, size_t b, const Number* value, Number* derivative) {
        const Number to_a = own * value[b], to_b = own * value[a];
        derivative[a] = derivative[a] + to_a;
        derivative[b] = derivative[b] + to_b;
    }
};

}  // namespace relac::circuits
