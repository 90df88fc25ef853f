// The native parts of marginal MAP, for one evidence set at a time. circuits/queries/marginal_map.py drives them.
#include "relaxation.hpp"
#include "term_search.hpp"

namespace relac::circuits {
namespace {

struct Maximisation {
    std::shared_ptr<Posterior> posterior;
    size_t count;
    std::optional<Choices> choices;
    // Gone once it has given up, and made when it is first needed.
    std::optional<TermSearch> search;
    std::optional<Relaxation> relaxation;
};

// The set must be possible.
std::shared_ptr<Maximisation> start_maximising(std::shared_ptr<Posterior> posterior, Span<const int32_t> states,
                                               Span<const int32_t> soft_leaves, Span<const double> likelihoods,
                                               Span<const uint8_t> maximised, bool disjoint, size_t count, size_t width,
                                               size_t cache_bytes, Poll poll) {
    const Sets one{1, states, soft_leaves, likelihoods};
    one.checked(posterior->variables(), posterior->indicators());
    require(count && maximised.size == posterior->variables(), "the question does not fit the circuit");
    require(posterior->evaluate<false>(one, 0, poll).mantissa > 0, "the evidence is impossible");
    const auto made = std::make_shared<Maximisation>();
    made->posterior = posterior;
    made->count = count;
    made->search.emplace(made->choices.emplace(*posterior, maximised, disjoint, poll), count, width, cache_bytes);
    return made;
}

// Once the search has ended, writes the best assignments into rows that hold the evidence, and returns how many.
// Until then it returns 0.
size_t advance_maximising(std::shared_ptr<Maximisation> maximisation, size_t work, Span<int32_t> assignments,
                          Span<double> mantissas, Span<int64_t> exponents, Poll poll) {
    const Posterior& posterior = *maximisation->posterior;
    const size_t count = maximisation->count, variables = posterior.variables();
    require(assignments.size == count * variables && mantissas.size == count && exponents.size == count,
            "the results do not fit their arrays");
    auto& search = maximisation->search;
    Ranking best;
    try {
        if (search) best = search->run(work, poll).value_or(Ranking{});
    } catch (const TooWide&) {
        search.reset();
    }
    for (size_t rank = 0; rank < best.size(); ++rank) {
        const Scaled value = best[rank].value.lane(0);
        mantissas[rank] = value.mantissa;
        exponents[rank] = value.exponent;
        for (const uint32_t leaf : search->indicators_of(best[rank]))
            assignments[rank * variables + posterior.owners[leaf]] = leaf - posterior.starts[posterior.owners[leaf]];
    }
    return best.size();
}

// The mantissa and exponent of Relaxation::bound.
std::tuple<double, int64_t> relax(std::shared_ptr<Maximisation> maximisation, Span<const int32_t> states,
                                  Span<double> shares, Poll poll) {
    const Posterior& posterior = *maximisation->posterior;
    require(states.size == posterior.variables() && shares.size == posterior.indicators(), "the arrays do not fit");
    if (!maximisation->relaxation) maximisation->relaxation.emplace(*maximisation->choices, poll);
    const Scaled bound = maximisation->relaxation->bound(states, shares, poll).lane(0);
    return {bound.mantissa, bound.exponent};
}

}  // namespace

RELAC_EXPORT(start_maximising);
RELAC_EXPORT(advance_maximising);
RELAC_EXPORT(relax);

}  // namespace relac::circuits
