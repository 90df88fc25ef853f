// An upper bound on the best completion of a partial assignment, in one pass over the choices.
//
// Each choice takes the greatest of its groups of terms, and adds within a group. That lets terms of one group give a
// variable different states, so the result can only be too high. A pass down through the greatest groups then finds
// the share of the bound that each indicator has. If every variable has all its share in one state, the bound is
// reached by that assignment. Values are doubles, relative to each choice's bound when nothing is assigned.
#pragma once

#include "choices.hpp"

namespace relac::circuits {

class Relaxation {
public:
    Relaxation(Choices& choices, Poll poll) : posterior(choices.posterior), forced(choices.forced) {
        std::vector<Number> scales(choices.indicators, Number::of(1)), sizes;
        Terms root{choices.root};
        for (size_t choice = 0; choice <= choices.size(); ++choice) {
            Terms& terms = choice < choices.size() ? choices[choices.indicators + choice].terms : root;
            posterior.spend(8 * terms.size(), poll);
            sizes.clear();
            scale = Number::of(0);
            for (const size_t end : choices.group(terms)) {
                Number sum = Number::of(0);
                while (sizes.size() < end) {
                    const Term& term = terms[sizes.size()];
                    Number& size = sizes.emplace_back(term.weight);
                    for (const uint32_t item : term.items) size = size * scales[item];
                    items.insert(items.end(), term.items.begin(), term.items.end());
                    term_starts.push_back(items.size());
                    sum = sum + size;
                }
                group_starts.push_back(term_starts.size() - 1);
                scale = greatest(scale, sum);
            }
            for (const Number& size : sizes) size.divide(scale, &weights.emplace_back());
            choice_starts.push_back(group_starts.size() - 1);
            scales.push_back(scale);
        }
        values.resize(scales.size());
        winners.resize(choices.size() + 1);
    }

    // Zero stands for any bound that is too small to trust.
    Number bound(Span<const int32_t> states, Span<double> shares, Poll poll) {
        const size_t indicators = posterior.indicators();
        posterior.spend(items.size() + indicators, poll);
        for (size_t leaf = 0; leaf < indicators; ++leaf) {
            const uint32_t variable = posterior.owners[leaf];
            values[leaf] = states[variable] < 0 || posterior.starts[variable] + states[variable] == int64_t(leaf);
        }
        for (const uint32_t leaf : forced)
            if (!values[leaf]) return Number::of(0);
        for (size_t choice = 0; choice < winners.size(); ++choice) {
            double best = -1;
            for (size_t group = choice_starts[choice]; group < choice_starts[choice + 1]; ++group) {
                double sum = 0;
                for (size_t term = group_starts[group]; term < group_starts[group + 1]; ++term) sum += value(term);
                if (sum > best) best = sum, winners[choice] = group;
            }
            values[indicators + choice] = best;
        }
        if (values.back() < LEAST) return Number::of(0);
        flows.assign(values.size(), 0);
        flows.back() = 1;
        for (size_t choice = winners.size(); choice--;) {
            const double flow = flows[indicators + choice], whole = values[indicators + choice];
            if (!flow) continue;
            for (size_t term = group_starts[winners[choice]]; term < group_starts[winners[choice] + 1]; ++term) {
                const double part = value(term) / whole * flow;
                for (size_t at = term_starts[term]; at < term_starts[term + 1]; ++at) flows[items[at]] += part;
            }
        }
        for (const uint32_t leaf : forced) flows[leaf] = 1;
        std::copy_n(flows.begin(), indicators, shares.begin());
        return scale * Number::of(values.back());
    }

private:
    // No value passes 1, so whatever underflows is lost in the rounding of a result above this.
    static constexpr double LEAST = 1e-250;

    Posterior& posterior;
    const Items forced;
    // The bound of the root, which is the last choice.
    Number scale;
    Items items;
    std::vector<size_t> term_starts{0}, group_starts{0}, choice_starts{0}, winners;
    std::vector<double> weights, values, flows;

    double value(size_t term) const {
        double product = weights[term];
        for (size_t at = term_starts[term]; at < term_starts[term + 1]; ++at) product *= values[items[at]];
        return product;
    }
};

}  // namespace relac::circuits
