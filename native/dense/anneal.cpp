// Improves a tree of block products by simulated annealing. compile/dense/planner.py explains it.
// Tables are nodes 0 to n - 1, and step i makes node n + i from nodes steps[2i] and steps[2i + 1].
#include <cmath>
#include <random>
#include <utility>

#include "binding.hpp"

namespace relac::dense {
namespace {

struct Node {
    std::vector<int32_t> scope;
    double volume = 1, multiplications = 0;
    int32_t child[2] = {-1, -1};
};

class Tree {
public:
    std::vector<Node> nodes;

    Tree(Span<const int64_t> sizes, Span<const int64_t> starts, Span<const int64_t> scopes, Span<const int32_t> steps,
         double traffic)
        : axes(sizes.size), traffic(traffic) {
        std::vector<int32_t> mentions(sizes.size);
        for (size_t v = 0; v < sizes.size; ++v) axes[v].factor[1] = sizes[v];
        for (size_t table = 0; table + 1 < starts.size; ++table) {
            Node& node = nodes.emplace_back(Node{{scopes.data + starts[table], scopes.data + starts[table + 1]}});
            for (const int32_t v : node.scope) ++mentions[v], node.volume *= sizes[v];
        }
        for (size_t at = 0; at < steps.size; at += 2) {
            Node node{{}, 1, 1, {steps[at], steps[at + 1]}};
            ++stamp;
            for (const int32_t child : node.child)
                for (const int32_t v : nodes[child].scope) --mentions[v];
            for (const int32_t child : node.child)
                for (const int32_t v : nodes[child].scope) {
                    if (std::exchange(axes[v].seen, stamp) == stamp) continue;
                    node.multiplications *= sizes[v];
                    if (mentions[v]) node.scope.push_back(v), node.volume *= sizes[v], ++mentions[v];
                }
            nodes.push_back(std::move(node));
        }
    }

    // Turns a * (b * c) into b * (a * c), if those two steps then cost at most `tolerance` times as much.
    // The loops have no branches, since which axes two blocks share cannot be foreseen.
    void rotate(int32_t top, bool side, bool inner_side, double tolerance) {
        if (nodes[nodes[top].child[side]].child[0] < 0) side = !side;
        Node &outer = nodes[top], &inner = nodes[outer.child[side]];
        if (inner.child[0] < 0) return;
        int32_t &a = outer.child[!side], &b = inner.child[inner_side], c = inner.child[!inner_side];
        const auto size_if = [](const Axis& axis, bool counted) { return axis.factor[counted]; };
        ++stamp;
        double outer_work = outer.volume, inner_work = nodes[a].volume, volume = 1;
        for (const int32_t v : outer.scope) axes[v].needed = stamp;
        for (const int32_t v : nodes[b].scope)
            outer_work *= size_if(axes[v], std::exchange(axes[v].needed, stamp) != stamp);
        scope.resize(std::max(scope.size(), nodes[a].scope.size() + nodes[c].scope.size()));
        size_t count = 0;
        const auto keep = [&](int32_t v, bool kept) {
            scope[count] = v, count += kept, volume *= size_if(axes[v], kept);
        };
        for (const int32_t v : nodes[a].scope) axes[v].seen = stamp, keep(v, axes[v].needed == stamp);
        for (const int32_t v : nodes[c].scope) {
            const bool fresh = axes[v].seen != stamp;
            inner_work *= size_if(axes[v], fresh), keep(v, fresh & (axes[v].needed == stamp));
        }
        const double fixed = traffic * (outer.volume + nodes[a].volume + nodes[b].volume + nodes[c].volume);
        const double before = fixed + outer.multiplications + inner.multiplications + 2 * traffic * inner.volume;
        if (fixed + outer_work + inner_work + 2 * traffic * volume > tolerance * before) return;
        std::swap(a, b);
        inner.scope.assign(scope.begin(), scope.begin() + count);
        inner.volume = volume, inner.multiplications = inner_work, outer.multiplications = outer_work;
    }

    double price() const {
        double total = 0;
        for (const Node& node : nodes)
            total += node.multiplications + (node.child[0] < 0 ? 1 : 2) * traffic * node.volume;
        return total;
    }

    // Depth first, so that few blocks are alive at once.
    std::vector<int32_t> steps() const {
        std::vector<int32_t> visited, numbers(nodes.size()), result;
        for (std::vector<int32_t> pending{int32_t(nodes.size()) - 1}; !pending.empty();) {
            const int32_t node = pending.back();
            pending.pop_back();
            numbers[node] = nodes[node].child[0] < 0 ? node : nodes.size() - 1 - visited.size();
            if (nodes[node].child[0] < 0) continue;
            visited.push_back(node);
            const auto [left, right] = nodes[node].child;
            const bool swapped = nodes[left].volume < nodes[right].volume;
            pending.push_back(swapped ? right : left), pending.push_back(swapped ? left : right);
        }
        for (auto node = visited.rbegin(); node != visited.rend(); ++node)
            for (const int32_t child : nodes[*node].child) result.push_back(numbers[child]);
        return result;
    }

private:
    struct Axis {
        // 1, and the axis's size.
        double factor[2] = {1, 1};
        uint32_t needed = 0, seen = 0;
    };
    std::vector<Axis> axes;
    double traffic;
    uint32_t stamp = 0;
    std::vector<int32_t> scope;
};

// A rotation that multiplies the cost of its steps by r is made with probability about r ** -coldness, and the
// coldness rises evenly from `first` to `last`. Returns the cheapest tree seen, and its price.
std::tuple<std::vector<int32_t>, double> anneal_blocks(Span<const int64_t> sizes, Span<const int64_t> starts,
                                                       Span<const int64_t> scopes, Span<const int32_t> steps,
                                                       double traffic, int64_t sweeps, double first, double last,
                                                       uint32_t seed, Poll poll) {
    std::mt19937 random(seed);
    Tree tree(sizes, starts, scopes, steps, traffic);
    std::tuple best(tree.steps(), tree.price());
    // Close to -log(u) for a uniform u. Square roots round alike on every machine, and logarithms do not.
    double chances[256];
    for (int at = 0; at < 256; ++at) chances[at] = 4 * (std::sqrt(std::sqrt(256 / (at + 0.5))) - 1);
    for (int64_t sweep = 1, moves = 0; sweep <= sweeps; ++sweep) {
        const double heat = 1 / (first + (last - first) * sweep / sweeps);
        for (size_t node = starts.size - 1; node < tree.nodes.size(); ++node) {
            if (++moves % 262144 == 0) poll();
            const uint32_t bits = random();
            tree.rotate(node, bits & 1, bits & 2, 1 + heat * chances[bits >> 24]);
        }
        if (sweep % 8 && sweep < sweeps) continue;
        if (const double price = tree.price(); price < std::get<1>(best)) best = {tree.steps(), price};
    }
    return best;
}

RELAC_EXPORT(anneal_blocks);

}  // namespace
}  // namespace relac::dense
