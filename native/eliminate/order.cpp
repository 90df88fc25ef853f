// The order of elimination, as a binary tree of multiplications in which a variable is summed out as soon as it can be.
// Factors are nodes 0 to n - 1, and step i makes node n + i from nodes steps[2i] and steps[2i + 1].
#include <algorithm>
#include <cmath>
#include <queue>
#include <random>

#include "binding.hpp"
#include "interactions.hpp"

namespace relac {
namespace {

using Order = std::tuple<std::vector<int32_t>, double>;

// An assignment to the variables of a product must fit one 64-bit key.
constexpr double MAX_ASSIGNMENTS = 4e18;
constexpr size_t MAX_DEGREE = 62;
// A term costs an edge if it is summed, and two if it is a product, of which about half are shared. Joining costs time.
constexpr double OVERHEAD = 0.5;

struct Node {
    Scope scope;
    // The share of entries that are not 1, and so cost a product.
    double weight = 1;
    int32_t child[2] = {-1, -1};
    double cost = 0;
};

struct Problem {
    std::vector<double> sizes;
    std::vector<Node> factors;
    // For each variable, its parents, and for each subset of those the share of assignments that are possible.
    std::vector<Scope> parents;
    std::vector<std::vector<double>> densities;
};

std::shared_ptr<Problem> order_problem(Span<const int64_t> sizes, Span<const int64_t> starts,
                                       Span<const int64_t> scopes, Span<const double> weights,
                                       Span<const int64_t> family_of, Span<const double> densities) {
    auto problem = std::make_shared<Problem>();
    problem->sizes.assign(sizes.begin(), sizes.end());
    for (size_t f = 0; f < weights.size; ++f)
        problem->factors.push_back({Scope(scopes.data + starts[f], scopes.data + starts[f + 1]), weights[f]});
    const double* next = densities.data;
    for (const int64_t f : family_of) {
        problem->parents.push_back(f < 0 ? Scope() : Scope(scopes.data + starts[f], scopes.data + starts[f + 1] - 1));
        const size_t subsets = f < 0 ? 0 : size_t{1} << problem->parents.back().size();
        problem->densities.emplace_back(next, next + subsets);
        next += subsets;
    }
    return problem;
}

class Tree {
public:
    explicit Tree(const Problem& problem) : problem(problem), nodes(problem.factors), marks(problem.sizes.size()) {
        mentions.resize(marks.size());
        for (const Node& node : nodes)
            for (const int32_t v : node.scope) ++mentions[v];
    }

    const Problem& problem;
    std::vector<Node> nodes;

    int32_t multiply(int32_t a, int32_t b) {
        Node node{{}, 1, {a, b}};
        for (const int32_t v : nodes[a].scope) --mentions[v];
        for (const int32_t v : nodes[b].scope) --mentions[v];
        for (const int32_t v : unite(nodes[a], nodes[b]))
            if (mentions[v]) node.scope.push_back(v), ++mentions[v];
        node.cost = price(nodes[a], nodes[b], node.scope.size());
        nodes.push_back(std::move(node));
        return nodes.size() - 1;
    }

    // Turns a * (b * c) into b * (a * c), if those two steps then cost at most `tolerance` times as much.
    void rotate(int32_t top, bool side, bool inner_side, double tolerance) {
        Node &outer = nodes[top], &inner = nodes[outer.child[side]];
        if (inner.child[0] < 0) return;
        int32_t &a = outer.child[!side], &b = inner.child[inner_side], c = inner.child[!inner_side];
        unite(outer, nodes[b]);
        rotated.scope.clear();
        for (const int32_t each : {a, c})
            for (const int32_t v : nodes[each].scope)
                if (marks[v] == stamp) rotated.scope.push_back(v), marks[v] = 0;
        const double allowed = tolerance * (outer.cost + inner.cost);
        const double inner_cost = price(nodes[a], nodes[c], rotated.scope.size());
        if (inner_cost > allowed) return;
        const double outer_cost = price(rotated, nodes[b], outer.scope.size());
        if (inner_cost + outer_cost > allowed) return;
        std::swap(a, b);
        inner.scope.swap(rotated.scope);
        inner.cost = inner_cost, outer.cost = outer_cost;
    }

    // Depth first, so that few factors are alive at once.
    Order order() const {
        const int32_t count = problem.factors.size();
        Scope visited, numbers(nodes.size()), steps;
        double cost = 0;
        for (Scope pending{int32_t(nodes.size()) - 1}; !pending.empty();) {
            const int32_t node = pending.back();
            pending.pop_back();
            numbers[node] = node < count ? node : nodes.size() - 1 - visited.size();
            if (node < count) continue;
            visited.push_back(node);
            for (const int32_t child : nodes[node].child) pending.push_back(child);
        }
        for (auto node = visited.rbegin(); node != visited.rend(); ++node) {
            for (const int32_t child : nodes[*node].child) steps.push_back(numbers[child]);
            cost += nodes[*node].cost;
        }
        return {steps, cost};
    }

private:
    std::vector<uint64_t> marks;
    uint64_t stamp = 0;
    Scope mentions, united;
    Node rotated;

    const Scope& unite(const Node& a, const Node& b) {
        ++stamp, united.clear();
        for (const Node* node : {&a, &b})
            for (const int32_t v : node->scope)
                if (marks[v] != stamp) united.push_back(v), marks[v] = stamp;
        return united;
    }

    // The edges that a product is expected to add, if `kept` of its variables are not summed out.
    double price(const Node& a, const Node& b, size_t kept) {
        double assignments = 1, density = 1;
        for (const int32_t v : unite(a, b)) {
            assignments *= problem.sizes[v];
            size_t present = 0, bit = 0;
            for (const int32_t parent : problem.parents[v]) present |= size_t{marks[parent] == stamp} << bit++;
            if (!problem.densities[v].empty()) density *= problem.densities[v][present];
        }
        if (assignments > MAX_ASSIGNMENTS) return INFINITY;
        return assignments * density * (OVERHEAD + a.weight * b.weight + (kept < united.size()));
    }
};

// The weighted fill, or with `by_size` the size of the product; and that size, to break ties.
std::pair<double, double> score_of(Interactions& graph, int32_t v, bool by_size, double limit) {
    const double size = graph.degree(v) > MAX_DEGREE ? INFINITY : graph.product_size(v);
    if (size > limit) return {INFINITY, INFINITY};
    return {by_size ? size : graph.fill(v), size};
}

// Bucket elimination by greedy scores, each raised at random by up to `noise`.
// The cost is infinite if a product would have more than `limit` assignments.
Order order_greedy(std::shared_ptr<Problem> problem, bool by_size, double noise, double limit, uint32_t seed,
                   Poll poll) {
    std::mt19937 random(seed);
    Interactions graph(problem->sizes);
    for (const Node& factor : problem->factors) graph.connect(factor.scope);
    using Entry = std::tuple<double, double, int32_t, uint32_t>;
    std::priority_queue<Entry, std::vector<Entry>, std::greater<>> queue;
    std::vector<uint32_t> versions(problem->sizes.size());
    const auto push = [&](int32_t v) {
        const auto [score, size] = score_of(graph, v, by_size, std::min(limit, MAX_ASSIGNMENTS));
        queue.emplace(score * (1 + noise * random() / random.max()), size, v, ++versions[v]);
    };
    for (size_t v = 0; v < versions.size(); ++v) push(v);
    Scope ranks(versions.size());
    for (int32_t rank = 0; !queue.empty();) {
        const auto [score, size, v, version] = queue.top();
        queue.pop();
        if (version != versions[v]) continue;
        if (std::isinf(size)) return {Scope(), INFINITY};
        if (rank % 1024 == 1023) poll();
        ranks[v] = rank++;
        for (const int32_t u : graph.eliminate(v)) push(u);
    }

    // Taking factors by bucket, then by size, multiplies the small ones of a bucket first.
    Tree tree(*problem);
    using Place = std::tuple<int32_t, double, int32_t>;
    std::priority_queue<Place, std::vector<Place>, std::greater<>> buckets;
    // A factor that is alone in its bucket goes on to that of its next variable.
    const auto place = [&](int32_t node, int32_t earliest) {
        int32_t bucket = ranks.size();
        double size = 1;
        for (const int32_t v : tree.nodes[node].scope) {
            if (ranks[v] >= earliest) bucket = std::min(bucket, ranks[v]);
            size *= problem->sizes[v];
        }
        buckets.emplace(bucket, size, node);
    };
    for (size_t f = 0; f < problem->factors.size(); ++f) place(f, 0);
    while (buckets.size() > 1) {
        const auto [bucket, size, node] = buckets.top();
        buckets.pop();
        const auto [next_bucket, next_size, next] = buckets.top();
        if (next_bucket == bucket) buckets.pop();
        place(next_bucket == bucket ? tree.multiply(node, next) : node, next_bucket == bucket ? bucket : bucket + 1);
    }
    return tree.order();
}

// Threshold accepting: at first a rotation may raise the cost of its steps by the share `heat`, at last by nothing.
Order order_anneal(std::shared_ptr<Problem> problem, Span<const int32_t> steps, int32_t sweeps, double heat,
                   uint32_t seed, Poll poll) {
    std::mt19937 random(seed);
    Tree tree(*problem);
    for (size_t i = 0; i < steps.size; i += 2) tree.multiply(steps[i], steps[i + 1]);
    for (int64_t sweep = 1, moves = 0; sweep <= sweeps; ++sweep) {
        const double left = 1 - double(sweep) / sweeps;
        for (size_t node = problem->factors.size(); node < tree.nodes.size(); ++node) {
            if (++moves % 65536 == 0) poll();
            const uint32_t bits = random();
            tree.rotate(node, bits & 1, bits & 2, 1 + heat * left * left * bits / random.max());
        }
    }
    return tree.order();
}

RELAC_EXPORT(order_problem);
RELAC_EXPORT(order_greedy);
RELAC_EXPORT(order_anneal);

}  // namespace
}  // namespace relac
