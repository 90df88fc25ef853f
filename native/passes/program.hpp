// A circuit as the passes run it: a straight-line program over an array of slots.
//
// Walking a graph node by node spends its time on loads, stores and mispredicted branches, and little on arithmetic.
// So the graph is rewritten once into steps. A step is a sum of terms, and a term is a coefficient times up to
// MAX_FACTORS earlier slots. Take a variable with indicators a0 and a1 and a child's subcircuits b and c:
//
//     graph:    n1 = a0 * 0.3 * b,  n2 = a1 * 0.7 * c,  n3 = n1 + n2
//     program:  slot = 0.3 * (a0 * b) + 0.7 * (a1 * c)
//
// A product whose only parent is a sum is never stored, and a constant is not copied into every SIMD lane. A step's
// shape is its number of terms, its factors a term, and whether it has coefficients. Steps of one shape come in runs,
// and one loop without branches does a whole run.
//
// Indicators that occur only in one product are a bundle, and share a slot that holds their product. So do those that
// occur nowhere. Relational models have thousands of atoms that are constant or equal to another, and few bundles.
//
// Invariant: a step reads only slots that were written before its run began. So the upward pass takes the runs in
// order, the downward pass takes them in reverse, and within a run any order will do. Each pass is linear in the
// circuit's edges, and needs one number a slot for each evidence set.
// The two passes are those of Darwiche, A Differential Approach to Inference in Bayesian Networks (2003).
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
