// A circuit under one evidence set, rewritten as a function of the maximised variables alone.
//
// Whatever has no open variable beneath it is a number, and joins a weight. Products are flattened, and what all the
// terms of a sum share is factored out. That lifts each indicator as high as it can go:
//
//     0.2 * a1 * (b0 + 3 * b1) + 0.1 * a1 * b1   becomes   a1 * choice,  with choice = 0.2 * b0 + 0.7 * b1
//
// Terms with different indicators of a variable share no assignment, so the greatest of them bounds their sum. Terms
// that cannot be told apart in this way are added. Invariant: the terms of a sum cover the same open variables, each
// once. The cost is linear in the circuit, times the length of a term.
#pragma once

#include "posterior.hpp"

namespace relac::circuits {

// Indicators, and then choices, which are numbered after them. They are kept sorted.
using Items = std::vector<uint32_t>;

struct Term {
    Number weight;
    Items items;
};

using Terms = std::vector<Term>;

struct Choice {
    Terms terms;
    // No assignment gives it a greater value.
    Number bound;
    // Its open variables, the longest path below it, and the least rank among its variables.
    uint32_t size, height, first;
};

inline Number greatest(const Number& a, const Number& b) { return less(a, b) ? b : a; }

// Adds up equal terms, and takes out the items that they all have.
inline Items factor(Terms& terms) {
    std::sort(terms.begin(), terms.end(), [](const Term& a, const Term& b) { return a.items < b.items; });
    size_t last = 0;
    for (size_t at = 1; at < terms.size(); ++at) {
        if (terms[at].items == terms[last].items) terms[last].weight = terms[last].weight + terms[at].weight;
        else if (++last < at) terms[last] = std::move(terms[at]);
    }
    terms.resize(last + 1);
    Items common = terms[0].items;
    const auto drop = [](Items& items, const Items& others, bool shared) {
        size_t kept = 0, other = 0;
        for (const uint32_t item : items) {
            while (other < others.size() && others[other] < item) ++other;
            if ((other < others.size() && others[other] == item) != shared) items[kept++] = item;
        }
        items.resize(kept);
    };
    for (size_t at = 1; at <= last && !common.empty(); ++at) drop(common, terms[at].items, false);
    if (!common.empty())
        for (Term& term : terms) drop(term.items, common, true);
    return common;
}

class Choices {
public:
    // The posterior is evaluated, and its root is not zero. With `disjoint`, no two terms share an assignment.
    Choices(Posterior& posterior, Span<const uint8_t> maximised, bool disjoint, Poll poll)
        : posterior(posterior), indicators(posterior.indicators()), graph(posterior.graph), disjoint(disjoint),
          poll(poll), marks(graph.size()), ranks(posterior.variables()), tallies(posterior.variables()) {
        mark_possible();
        mark_open(maximised);
        places.resize(graph.size());
        for (size_t node = graph.leaves; node < graph.size(); ++node)
            if (marks[node] == OPEN && graph.operation(node) == SUM) reduce(node);
        root = flattened(graph.root);
        reduced = {};
        rank();
    }

    Posterior& posterior;
    const size_t indicators;
    Term root;
    // The indicators of the maximised variables that have one possible state.
    Items forced;

    size_t size() const { return choices.size(); }
    Choice& operator[](uint32_t item) { return choices[item - indicators]; }

    Number bound(const Items& items) {
        Number product = Number::of(1);
        for (size_t at = items.size(); at-- && items[at] >= indicators;) product = product * (*this)[items[at]].bound;
        return product;
    }

    Number bound(const Term& term) { return term.weight * bound(term.items); }

    // The least rank among the variables of an item. Ranks follow the circuit from the root down, a part at a time.
    uint32_t first(uint32_t item) { return item < indicators ? ranks[posterior.owners[item]] : (*this)[item].first; }

    // Reorders the terms into groups that share no assignment, and returns where each group ends.
    std::vector<size_t> group(Terms& terms) {
        const auto each_indicator = [&](const Term& term, auto action) {
            for (size_t at = 0; at < term.items.size() && term.items[at] < indicators; ++at)
                action(term.items[at], tallies[posterior.owners[term.items[at]]]);
        };
        for (const Term& term : terms) each_indicator(term, [](uint32_t, uint32_t& tally) { ++tally; });
        // A term's key is its indicators of the variables of which every term has one.
        const auto next_key = [&](const Items& items, size_t& at) {
            for (; at < items.size() && items[at] < indicators; ++at)
                if (tallies[posterior.owners[items[at]]] == terms.size()) return items[at++];
            return NONE;
        };
        const auto before = [&](const Term& a, const Term& b) {
            for (size_t i = 0, j = 0;;) {
                const uint32_t left = next_key(a.items, i), right = next_key(b.items, j);
                if (left != right || left == NONE) return left < right;
            }
        };
        if (!std::is_sorted(terms.begin(), terms.end(), before)) std::stable_sort(terms.begin(), terms.end(), before);
        std::vector<size_t> ends;
        for (size_t at = 1; at <= terms.size(); ++at)
            if (at == terms.size() || disjoint || before(terms[at - 1], terms[at])) ends.push_back(at);
        for (const Term& term : terms) each_indicator(term, [](uint32_t, uint32_t& tally) { tally = 0; });
        return ends;
    }

    static constexpr uint32_t NONE = ~0u;

private:
    enum Mark : uint8_t { IMPOSSIBLE, POSSIBLE, OPEN };
    // What a chain of sums shares would grow with each link, so a longer list becomes a choice of one term.
    static constexpr size_t MOST_SHARED_CHOICES = 16, MOST_SHARED_INDICATORS = 256;

    const Graph& graph;
    const bool disjoint;
    // Only for the constructor.
    const Poll poll;
    std::vector<Mark> marks;
    std::vector<Choice> choices;
    // What each open sum of the graph amounts to, and its place here.
    Terms reduced;
    std::vector<uint32_t> places, ranks, tallies, pending;

    // A node is possible if it is in some complete subcircuit that is not zero.
    void mark_possible() {
        marks[graph.root] = POSSIBLE;
        for (size_t node = graph.size(); node-- > graph.leaves;) {
            if (!marks[node]) continue;
            posterior.spend(graph.children(node).size, poll);
            for (const uint32_t child : graph.children(node))
                if (posterior.values[child].mantissa > 0) marks[child] = POSSIBLE;
        }
    }

    // A maximised variable is open if several of its states are possible, and so is every possible node above it.
    void mark_open(Span<const uint8_t> maximised) {
        for (size_t variable = 0; variable < maximised.size; ++variable) {
            if (!maximised[variable]) continue;
            const auto low = marks.begin() + posterior.starts[variable];
            const auto high = marks.begin() + posterior.starts[variable + 1];
            const auto possible = std::count(low, high, POSSIBLE);
            require(possible, "a variable is missing from the circuit's terms");
            if (possible > 1) std::replace(low, high, POSSIBLE, OPEN);
            else forced.push_back(std::find(low, high, POSSIBLE) - marks.begin());
        }
        for (size_t node = graph.leaves; node < graph.size(); ++node)
            if (marks[node])
                for (const uint32_t child : graph.children(node)) marks[node] = std::max(marks[node], marks[child]);
    }

    Term flattened(uint32_t top) {
        Term term{Number::of(1), {}};
        for (pending.assign(1, top); !pending.empty();) {
            const uint32_t node = pending.back();
            pending.pop_back();
            posterior.spend(8, poll);
            if (marks[node] != OPEN || node < indicators) {
                term.weight = term.weight * posterior.values[node];
                if (marks[node] == OPEN) term.items.push_back(node);
            } else if (graph.operation(node) == SUM) {
                const Term& sum = reduced[places[node]];
                term.weight = term.weight * sum.weight;
                term.items.insert(term.items.end(), sum.items.begin(), sum.items.end());
            } else pending.insert(pending.end(), graph.children(node).begin(), graph.children(node).end());
            require(term.items.size() <= ranks.size(), "a product is not decomposable");
        }
        std::sort(term.items.begin(), term.items.end());
        return term;
    }

    void reduce(uint32_t sum) {
        Terms terms;
        terms.reserve(graph.children(sum).size);
        for (const uint32_t child : graph.children(sum))
            if (marks[child]) terms.push_back(flattened(child));
        Term whole{Number::of(1), factor(terms)};
        if (terms.size() == 1) whole.weight = terms[0].weight;
        else whole.items.push_back(add(std::move(terms)));
        Items& items = whole.items;
        auto wrapped = std::lower_bound(items.begin(), items.end(), indicators);
        if (size_t(wrapped - items.begin()) > MOST_SHARED_INDICATORS) wrapped = items.begin();
        if (size_t(items.end() - wrapped) > MOST_SHARED_CHOICES) {
            *wrapped = add({Term{Number::of(1), Items(wrapped, items.end())}});
            items = Items(items.begin(), wrapped + 1);
        }
        places[sum] = reduced.size();
        reduced.push_back(std::move(whole));
    }

    uint32_t size_of(uint32_t item) { return item < indicators ? 1 : (*this)[item].size; }

    uint32_t height_of(const Term& term) {
        uint32_t height = 0;
        for (const uint32_t item : term.items) height = std::max(height, item < indicators ? 0 : (*this)[item].height);
        return height;
    }

    uint32_t add(Terms terms) {
        Choice choice{{}, Number::of(0), 0, 0, NONE};
        size_t at = 0;
        for (const size_t end : group(terms)) {
            Number sum = Number::of(0);
            for (; at < end; ++at) sum = sum + bound(terms[at]);
            choice.bound = greatest(choice.bound, sum);
        }
        for (const uint32_t item : terms[0].items) choice.size += size_of(item);
        for (const Term& term : terms) choice.height = std::max(choice.height, height_of(term) + 1);
        choice.terms = std::move(terms);
        choices.push_back(std::move(choice));
        require(indicators + choices.size() < MAX_NODES, "there are too many nodes");
        return indicators + choices.size() - 1;
    }

    // The tallest term of a sum shows most of the circuit's order. Small parts go first, so that few parts wait.
    void rank() {
        const auto push = [&](const Term& term) {
            const auto added = pending.insert(pending.end(), term.items.begin(), term.items.end());
            std::sort(added, pending.end(), [&](uint32_t a, uint32_t b) {
                return std::pair(size_of(a), a) > std::pair(size_of(b), b);
            });
        };
        push(root);
        for (uint32_t next = 0; !pending.empty();) {
            const uint32_t item = pending.back();
            pending.pop_back();
            if (item < indicators) {
                ranks[posterior.owners[item]] = next++;
                continue;
            }
            const Terms& terms = (*this)[item].terms;
            push(*std::max_element(terms.begin(), terms.end(),
                                   [&](const Term& a, const Term& b) { return height_of(a) < height_of(b); }));
        }
        for (Choice& choice : choices)
            for (const uint32_t item : choice.terms[0].items) choice.first = std::min(choice.first, first(item));
    }
};

}  // namespace relac::circuits
