// What each pass does with a run of steps.
#pragma once

#include <algorithm>

#include "numbers.hpp"
#include "program.hpp"

namespace relac::circuits {

// Downward, a slot receives its flow: the weight of all the circuit's terms in which it is a factor. That is its value
// times its derivative, and is cheaper to pass on, since a product hands the same flow to every factor. But it loses
// the derivative by a parameter that is zero, so there is a pass for derivatives too.
enum class Pass { VALUES, FLOWS, DERIVATIVES };

// Steps that are sifted together.
constexpr size_t STEP_GROUP = 256;

struct Cursor {
    const uint32_t* operand;
    const double* coefficient;
    size_t slot;
};

template <class Number, size_t Factors, bool Weighted>
struct Steps {
    Number *const values, *const received;
    const size_t terms;
    Cursor cursor;

    RELAC_INLINE void up(size_t count) {
        while (count--) {
            Number sum = terms ? next_product() : Number{};
            for (size_t term = 1; term < terms; ++term) sum = sum + next_product();
            values[cursor.slot++] = sum;
        }
    }

    // Evidence on a model with much determinism leaves most steps nothing to pass on. They are sifted out first,
    // without a branch to mispredict. Steps of one run never depend on each other.
    template <Pass pass>
    RELAC_INLINE void down(size_t count) {
        cursor.slot -= count;
        cursor.operand -= count * terms * Factors;
        cursor.coefficient -= Weighted ? count * terms : 0;
        Number* const own = received + cursor.slot;
        if (pass == Pass::FLOWS && Number::lanes == 1 && terms == 1) {
            // Here sifting would cost as much as it saves.
            for (size_t step = count; step--;) pass_flow(step);
        } else {
            uint32_t live[STEP_GROUP];
            size_t found = 0;
            for (size_t step = count; step--;) {
                live[found] = step;
                found += own[step].nonzero() != 0;
            }
            for (const size_t step : Span<uint32_t>{live, found})
                if constexpr (pass == Pass::FLOWS) pass_flow(step);
                else pass_derivative(step);
        }
        std::memset(own, 0, count * sizeof(Number));
    }

private:
    // With fewer lanes, more slots fit the cache and the extra instructions cost more than they save.
    template <bool ToWrite>
    static RELAC_INLINE void prefetch(const Number* slots, const uint32_t* operands) {
        if constexpr (Number::lanes >= 4)
            for (size_t at = 0; at < Factors; ++at) __builtin_prefetch(slots + operands[at], ToWrite);
    }

    // A term is numbered from the cursor.
    RELAC_INLINE const uint32_t* operands_of(size_t term) const { return cursor.operand + term * Factors; }

    RELAC_INLINE Number weighted(const Number& number, size_t term) const {
        return Weighted ? number * Number::of(cursor.coefficient[term]) : number;
    }

    RELAC_INLINE Number product(size_t term) const {
        const uint32_t* operands = operands_of(term);
        Number result = values[operands[0]];
        for (size_t at = 1; at < Factors; ++at) result = result * values[operands[at]];
        return weighted(result, term);
    }

    RELAC_INLINE Number next_product() {
        prefetch<false>(values, cursor.operand + LOOK_AHEAD);
        const Number result = product(0);
        cursor.operand += Factors;
        cursor.coefficient += Weighted;
        return result;
    }

    RELAC_INLINE void add(size_t slot, const Number& number) { received[slot] = received[slot] + number; }

    RELAC_INLINE void pass_flow(size_t step) {
        const Number flow = received[cursor.slot + step];
        if (terms == 1) return add_to_factors(step, flow);
        const Number derivative = flow.over(values[cursor.slot + step]);
        for (size_t term = (step + 1) * terms; term-- > step * terms;) {
            prefetch<false>(values, operands_of(term) - LOOK_AHEAD / 2);
            add_to_factors(term, derivative * product(term));
        }
    }

    RELAC_INLINE void add_to_factors(size_t term, const Number& flow) {
        prefetch<true>(received, operands_of(term) - LOOK_AHEAD / 2);
        size_t slots[Factors];
        std::copy_n(operands_of(term), Factors, slots);
        for (const size_t slot : slots) add(slot, flow);
    }

    // Adds to each factor the term's own derivative times the other factors. Nothing is divided, so zeros are safe.
    RELAC_INLINE void pass_derivative(size_t step) {
        const Number derivative = received[cursor.slot + step];
        for (size_t term = (step + 1) * terms; term-- > step * terms;) {
            if (Factors > 1) prefetch<false>(values, operands_of(term) - LOOK_AHEAD / 2);
            prefetch<true>(received, operands_of(term) - LOOK_AHEAD / 2);
            const Number own = weighted(derivative, term);
            size_t at[Factors];
            std::copy_n(operands_of(term), Factors, at);
            if constexpr (Factors == 1) {
                add(at[0], own);
            } else if constexpr (Factors == 2) {
                add_to_pair(own, at[0], at[1]);
            } else if constexpr (Factors == 3) {
                add(at[2], own * (values[at[0]] * values[at[1]]));
                add_to_pair(own * values[at[2]], at[0], at[1]);
            } else {
                add_to_pair(own * (values[at[0]] * values[at[1]]), at[2], at[3]);
                add_to_pair(own * (values[at[2]] * values[at[3]]), at[0], at[1]);
            }
        }
    }

    RELAC_INLINE void add_to_pair(const Number& own, size_t a, size_t b) {
        const Number to_a = own * values[b], to_b = own * values[a];
        add(a, to_a);
        add(b, to_b);
    }
};

}  // namespace relac::circuits
