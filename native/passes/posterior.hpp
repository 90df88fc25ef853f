// One evidence set's value at every node, and descents from the root that follow those values.
//
// A complete subcircuit takes one child of each sum and every child of each product, and so has one indicator of each
// variable: it is an assignment. Taking the greatest child, after a pass with maxima for sums, gives the heaviest one.
// Taking each child in proportion to its value gives an exact sample. A descent costs no more than a pass.
#pragma once

#include <algorithm>

#include "binding.hpp"
#include "hashing.hpp"
#include "numbers.hpp"
#include "program.hpp"

namespace relac::circuits {

using Number = Wide<1>;

inline bool less(const Number& a, const Number& b) {
    return a.exponent != b.exponent ? a.exponent < b.exponent : a.mantissa < b.mantissa;
}

// The value of every node under one evidence set. It borrows the graph's arrays, which must outlive it.
class Posterior {
public:
    Posterior(const Graph& graph, Span<const int64_t> state_starts, Span<const double> parameters)
        : graph(graph), starts(state_starts.begin(), state_starts.end()), values(graph.size()), varies(graph.size()) {
        for (size_t variable = 0; variable < variables(); ++variable) owners.resize(starts[variable + 1], variable);
        std::fill_n(varies.begin(), owners.size(), true);
        for (size_t at = 0; at < parameters.size; ++at) values[owners.size() + at] = Number::of(parameters[at]);
        for (size_t node = graph.leaves; node < graph.size(); ++node)
            for (const uint32_t child : graph.children(node)) varies[node] |= varies[child];
    }

    size_t variables() const { return starts.size() - 1; }
    size_t indicators() const { return owners.size(); }

    // With `Maximise`, a sum is its greatest child.
    template <bool Maximise>
    Scaled evaluate(const Sets& sets, size_t set, Poll poll) {
        const Number zero = Number::of(0), one = Number::of(1);
        spend(owners.size() + 1, poll);
        for (size_t leaf = 0; leaf < owners.size(); ++leaf) {
            const int32_t given = sets.states[set * variables() + owners[leaf]];
            values[leaf] = given < 0 || starts[owners[leaf]] + given == static_cast<int64_t>(leaf) ? one : zero;
        }
        for (size_t at = 0; at < sets.soft_leaves.size; ++at)
            values[sets.soft_leaves[at]] = values[sets.soft_leaves[at]] * Number::of(sets.likelihoods_of(set)[at]);
        for (size_t node = graph.leaves; node < graph.size(); ++node) {
            const auto children = graph.children(node);
            spend(children.size, poll);
            const bool sum = graph.operation(node) == SUM;
            Number value = children.size ? values[children[0]] : sum ? zero : one;
            for (size_t at = 1; at < children.size; ++at) {
                const Number& child = values[children[at]];
                value = !sum ? value * child : !Maximise ? value + child : less(value, child) ? child : value;
            }
            values[node] = value;
        }
        return values[graph.root].lane(0);
    }

    void pick_greatest(int32_t* assignment, Poll poll) {
        descend(assignment, poll, [&](size_t sum) {
            const auto children = graph.children(sum);
            return *std::max_element(children.begin(), children.end(),
                                     [&](uint32_t a, uint32_t b) { return less(values[a], values[b]); });
        });
    }

    void pick_at_random(uint64_t counter, int32_t* assignment, Poll poll) {
        descend(assignment, poll, [&](size_t sum) {
            double remaining = (mix(++counter) >> 11) * 0x1p-53, share;
            // Should rounding leave something over, the last possible child takes it.
            uint32_t chosen = graph.children(sum)[0];
            for (const uint32_t child : graph.children(sum)) {
                values[child].divide(values[sum], &share);
                if (share > 0) chosen = child;
                if ((remaining -= share) < 0) break;
            }
            return chosen;
        });
    }

    void spend(size_t amount, Poll poll) {
        if ((work += amount) <= POLL_MASK) return;
        work = 0;
        poll();
    }

    const Graph graph;
    const std::vector<int64_t> starts;
    std::vector<Number> values;
    // The variable of each indicator.
    std::vector<uint32_t> owners;

private:
    // Whether a node has an indicator beneath it. A lifted circuit has exponentially many paths through the others.
    std::vector<uint8_t> varies;
    std::vector<uint32_t> stack;
    size_t work = 0;

    template <class Choose>
    void descend(int32_t* assignment, Poll poll, Choose choose) {
        stack.assign(varies[graph.root], graph.root);
        for (size_t visits = 0; !stack.empty();) {
            require(++visits <= graph.size(), "a product is not decomposable");
            const uint32_t node = stack.back();
            stack.pop_back();
            spend(node < graph.leaves ? 1 : graph.children(node).size, poll);
            const auto visit = [&](uint32_t child) {
                if (varies[child]) stack.push_back(child);
            };
            if (node < graph.leaves) assignment[owners[node]] = node - starts[owners[node]];
            else if (graph.operation(node) == SUM) visit(choose(node));
            else std::for_each(graph.children(node).begin(), graph.children(node).end(), visit);
        }
    }
};

}  // namespace relac::circuits
