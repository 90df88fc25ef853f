// Picks complete subcircuits from the root down: the most probable one, or samples.
#include "posterior.hpp"

namespace relac::circuits {
namespace {

std::shared_ptr<Posterior> make_posterior(GRAPH_PARAMETERS, Span<const int64_t> state_starts,
                                          Span<const double> parameters) {
    const Graph graph = CHECKED_GRAPH;
    check_leaves(graph, state_starts, parameters);
    return std::make_shared<Posterior>(graph, state_starts, parameters);
}

// Leaves the assignment of an impossible set as it is.
void most_probable(std::shared_ptr<Posterior> posterior, Span<const int32_t> states, Span<const int32_t> soft_leaves,
                   Span<const double> likelihoods, Span<int32_t> assignments, Span<double> mantissas,
                   Span<int64_t> exponents, Poll poll) {
    const size_t variables = posterior->variables();
    const Sets sets{mantissas.size, states, soft_leaves, likelihoods};
    sets.checked(variables, posterior->indicators());
    require(assignments.size == states.size && exponents.size == sets.count, "the results do not fit their arrays");
    for (size_t set = 0; set < sets.count; ++set) {
        const Scaled best = posterior->evaluate<true>(sets, set, poll);
        mantissas[set] = best.mantissa;
        exponents[set] = best.exponent;
        if (best.mantissa > 0) posterior->pick_greatest(assignments.data + set * variables, poll);
    }
}

// Prepares for sampling, and returns the mantissa of the circuit's value.
double condition_posterior(std::shared_ptr<Posterior> posterior, Span<const int32_t> states,
                           Span<const int32_t> soft_leaves, Span<const double> likelihoods, Poll poll) {
    const Sets one{1, states, soft_leaves, likelihoods};
    return posterior->evaluate<false>(one.checked(posterior->variables(), posterior->indicators()), 0, poll).mantissa;
}

// Each sample depends only on the seed and its own number, counted from `first`.
void draw_samples(std::shared_ptr<Posterior> posterior, uint64_t seed, uint64_t first, Span<int32_t> samples,
                  Poll poll) {
    const size_t variables = posterior->variables();
    for (size_t row = 0; variables && row < samples.size / variables; ++row)
        posterior->pick_at_random(mix(seed + mix(first + row)), samples.data + row * variables, poll);
}

}  // namespace

RELAC_EXPORT(make_posterior);
RELAC_EXPORT(most_probable);
RELAC_EXPORT(condition_posterior);
RELAC_EXPORT(draw_samples);

}  // namespace relac::circuits
