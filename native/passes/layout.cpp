// Tidies a back end's graph into the one that is stored, and checks a stored one.
#include <algorithm>

#include "binding.hpp"
#include "graph.hpp"
#include "hashing.hpp"

namespace relac::circuits {
namespace {

constexpr uint32_t ZERO = 0xFFFFFFFF, ONE = 0xFFFFFFFE;

// What each node amounts to: ZERO, ONE, an earlier node, or itself.
std::vector<uint32_t> fold(const Graph& graph, Poll poll) {
    std::vector<uint32_t> same(graph.size());
    for (size_t node = 0; node < graph.size(); ++node) {
        same[node] = node;
        if (node < graph.leaves) continue;
        if (!(node & POLL_MASK)) poll();
        const uint32_t neutral = graph.operation(node) == SUM ? ZERO : ONE;
        uint32_t last = neutral;
        size_t kept = 0;
        for (const uint32_t child : graph.children(node)) {
            if (same[child] == neutral) continue;
            last = same[child];
            if (last == ZERO) break;
            ++kept;
        }
        if (kept < 2 || last == ZERO) same[node] = last;
    }
    return same;
}

// A node is absorbed when its only parent has the same operation.
enum Use : uint8_t { UNREACHED, ABSORBED, KEPT };

struct Survey {
    std::vector<Use> uses;
    size_t nodes = 0, edges = 0;
    bool needs_one = false;
};

Survey survey(const Graph& graph, const std::vector<uint32_t>& same, Poll poll) {
    Survey found{std::vector<Use>(graph.size(), UNREACHED)};
    found.uses[same[graph.root]] = KEPT;
    for (size_t node = graph.size(); node-- > graph.leaves;) {
        if (!(node & POLL_MASK)) poll();
        if (found.uses[node] == UNREACHED) continue;
        found.nodes += found.uses[node] == KEPT;
        found.edges += graph.children(node).size - (found.uses[node] == ABSORBED);
        for (const uint32_t original : graph.children(node)) {
            const uint32_t child = same[original];
            found.needs_one |= child == ONE && graph.operation(node) == SUM;
            if (child >= ONE || child < graph.leaves) continue;
            const bool alone = found.uses[child] == UNREACHED && graph.operation(child) == graph.operation(node);
            found.uses[child] = alone ? ABSORBED : KEPT;
        }
    }
    return found;
}

using LaidOut = std::tuple<std::vector<uint8_t>, std::vector<int64_t>, std::vector<uint32_t>, size_t>;

// Keeps the back end's order, in which a node's children were mostly made together and shortly before it.
LaidOut lay_out(GRAPH_PARAMETERS, Poll poll) {
    const Graph graph = CHECKED_GRAPH;
    std::vector<uint32_t> same = fold(graph, poll);
    if (same[root] >= ONE) return {{same[root] == ONE ? PRODUCT : SUM}, {0, 0}, {}, leaves};
    const Survey found = survey(graph, same, poll);

    std::vector<uint8_t> new_operations;
    std::vector<int64_t> new_starts{0};
    std::vector<uint32_t> new_edges, numbers(graph.size()), pending;
    new_operations.reserve(found.nodes + 1);
    new_starts.reserve(found.nodes + 2);
    new_edges.reserve(found.edges);
    const auto close = [&](uint8_t operation) {
        new_operations.push_back(operation);
        new_starts.push_back(new_edges.size());
        return leaves + new_operations.size() - 1;
    };
    if (found.needs_one) close(PRODUCT);
    for (size_t node = 0; node < graph.size(); ++node) {
        if (!(node & POLL_MASK)) poll();
        if (node < leaves) numbers[node] = node;
        if (node < leaves || found.uses[node] != KEPT) continue;
        pending.assign(1, node);
        for (size_t next = 0; next < pending.size(); ++next)
            for (const uint32_t original : graph.children(pending[next])) {
                const uint32_t child = same[original];
                if (child == ONE && graph.operation(node) == SUM) new_edges.push_back(leaves);
                else if (child >= ONE) continue;
                else if (found.uses[child] == ABSORBED) pending.push_back(child);
                else new_edges.push_back(numbers[child]);
            }
        numbers[node] = close(graph.operation(node));
    }
    return {std::move(new_operations), std::move(new_starts), std::move(new_edges), numbers[same[root]]};
}

// Throws unless every term of the polynomial has one indicator of each variable. Each variable stands for a
// pseudo-random number, a product adds its children's numbers, and a sum's children must agree.
void check_circuit(GRAPH_PARAMETERS, Span<const int64_t> state_starts) {
    const Graph graph = CHECKED_GRAPH;
    std::vector<uint32_t> scopes(graph.size());
    uint32_t all = 0;
    for (size_t variable = 0; variable + 1 < state_starts.size; ++variable) {
        const uint32_t number = mix(variable + 1) | 1;
        for (int64_t leaf = state_starts[variable]; leaf < state_starts[variable + 1]; ++leaf) scopes.at(leaf) = number;
        all += number;
    }
    for (size_t node = leaves; node < graph.size(); ++node) {
        const auto children = graph.children(node);
        if (graph.operation(node) == PRODUCT) {
            for (const uint32_t child : children) scopes[node] += scopes[child];
            continue;
        }
        if (!children.size && node == root) return;
        require(children.size, "a sum has no children");
        scopes[node] = scopes[children[0]];
        for (const uint32_t child : children) require(scopes[child] == scopes[node], "a sum is not smooth");
    }
    require(scopes[root] == all, "a variable is missing from its terms, or is in one twice");
}

// The length of the longest path from each node down to a leaf.
std::vector<uint32_t> node_levels(GRAPH_PARAMETERS) {
    const Graph graph = CHECKED_GRAPH;
    std::vector<uint32_t> levels(graph.size());
    for (size_t node = leaves; node < graph.size(); ++node) {
        for (const uint32_t child : graph.children(node)) levels[node] = std::max(levels[node], levels[child]);
        ++levels[node];
    }
    return levels;
}

}  // namespace

RELAC_EXPORT(lay_out);
RELAC_EXPORT(check_circuit);
RELAC_EXPORT(node_levels);

}  // namespace relac::circuits
