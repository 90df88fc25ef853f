// A circuit as the passes run it.
//
// Each step is a sum of terms, and each term a coefficient times a few earlier slots. So a product with one parent
// is never stored, and constants are not copied into every lane. Steps of one shape that do not depend on each other
// come in runs, which keeps branches predictable.
//
// Indicators that occur only in one product are a bundle, and share a slot that holds their product. So do those that
// occur nowhere. Relational models have thousands of atoms that are constant or equal to another, and few bundles.
#pragma once

#include <vector>

#include "graph.hpp"

namespace relac::circuits {

constexpr uint32_t MAX_FACTORS = 4;
// Short terms are padded with 1. There are several so that the downward pass's additions to them need not queue.
constexpr uint32_t PADDING_SLOTS = 8;
// The passes fetch the slots of operands this far ahead. As many spare operands come before and after the others.
constexpr ptrdiff_t LOOK_AHEAD = 48;

struct Run {
    uint32_t steps, terms;
    uint8_t factors;
    bool weighted;
};

// The slots hold the inputs (bundles, then `parameters`), the padding, and the result of each step.
struct Program {
    std::vector<int64_t> state_starts;
    // The slot of each indicator.
    std::vector<uint32_t> bundles;
    // Empty when the parameters are folded into the coefficients.
    std::vector<double> parameters;
    std::vector<Run> runs;
    std::vector<uint32_t> operands;
    std::vector<double> coefficients;
    size_t inputs, slots, root;

    size_t first_parameter() const { return inputs - parameters.size(); }
};

// Evidence sets, as circuits/engines/sets.py describes them.
struct Sets {
    size_t count;
    Span<const int32_t> states, soft_leaves;
    Span<const double> likelihoods;

    const double* likelihoods_of(size_t set) const {
        return likelihoods.data + (likelihoods.size > soft_leaves.size ? set * soft_leaves.size : 0);
    }
    const Sets& checked(size_t variables, size_t indicators) const {
        require(states.size == count * variables, "the states are not sets x variables");
        require(likelihoods.size == soft_leaves.size || likelihoods.size == count * soft_leaves.size,
                "the likelihoods do not match the sets");
        for (const size_t leaf : soft_leaves) require(leaf < indicators, "soft evidence is not on an indicator");
        return *this;
    }
};

inline void check_leaves(const Graph& graph, Span<const int64_t> state_starts, Span<const double> parameters) {
    require(state_starts.size && state_starts[0] == 0, "the states do not start at 0");
    for (size_t at = 1; at < state_starts.size; ++at) require(state_starts[at - 1] < state_starts[at], "no states");
    require(state_starts[state_starts.size - 1] + parameters.size == graph.leaves, "the leaves do not add up");
}

}  // namespace relac::circuits
