// A tree decomposition from a greedy elimination order, for machines without goatd.
//
// Eliminating a vertex makes a bag of it and its neighbours, and joins those neighbours to one another. The bag hangs
// below that of the neighbour eliminated next, which holds all the others.
#include <cmath>
#include <queue>
#include <random>

#include "binding.hpp"
#include "eliminate/interactions.hpp"

namespace relac {
namespace {

// Counting fill costs the square of the degree, so past this the degree alone is the score.
constexpr size_t MAX_FILL_DEGREE = 100;
// Once every vertex has this many neighbours, width says nothing more, and those that are left share one bag.
constexpr size_t MAX_BAG = 1000;
constexpr size_t WORK_PER_POLL = 1 << 20;

// The vertices are 0 to `variables`. Returns the bags' starts and members, and the tree's links as pairs of bags.
std::tuple<std::vector<int64_t>, Scope, Scope> greedy_bags(size_t variables, Span<const int32_t> edges, bool by_degree,
                                                           uint32_t seed, Poll poll) {
    Interactions graph(std::vector<double>(variables + 1, 1));
    size_t work = 0;
    const auto spend = [&](size_t degree) {
        if ((work += 16 + degree * degree) > WORK_PER_POLL) poll(), work = 0;
    };
    for (size_t at = 0; at < edges.size; at += 2) graph.connect({edges[at], edges[at + 1]}), spend(2);

    std::mt19937 random(seed);
    std::vector<uint32_t> salts(variables + 1), versions(variables + 1);
    for (uint32_t& salt : salts) salt = random();
    using Entry = std::tuple<double, size_t, uint32_t, int32_t, uint32_t>;
    std::priority_queue<Entry, std::vector<Entry>, std::greater<>> queue;
    const auto push = [&](int32_t v) {
        const size_t degree = graph.degree(v);
        const bool counted = !by_degree && degree <= MAX_FILL_DEGREE;
        queue.emplace(counted ? graph.fill(v) : INFINITY, degree, salts[v], v, ++versions[v]);
        spend(counted * degree);
    };
    for (size_t v = 0; v <= variables; ++v) push(v);

    std::vector<int64_t> starts{0};
    Scope members, links, bag_of(variables + 1);
    bool last = false;
    while (!queue.empty()) {
        const auto [fill, degree, salt, v, version] = queue.top();
        queue.pop();
        if (version != versions[v]) continue;
        last |= degree >= MAX_BAG;
        bag_of[v] = starts.size() - 1;
        members.push_back(v);
        if (last) continue;
        const Scope around = graph.eliminate(v);
        spend(degree);
        members.insert(members.end(), around.begin(), around.end());
        starts.push_back(members.size());
        for (const int32_t u : around) push(u);
    }
    for (size_t bag = 0; bag + 1 < starts.size(); ++bag) {
        int32_t next = INT32_MAX;
        for (int64_t at = starts[bag] + 1; at < starts[bag + 1]; ++at) next = std::min(next, bag_of[members[at]]);
        if (next != INT32_MAX) links.insert(links.end(), {int32_t(bag), next});
    }
    if (last) starts.push_back(members.size());
    return {std::move(starts), std::move(members), std::move(links)};
}

RELAC_EXPORT(greedy_bags);

}  // namespace
}  // namespace relac
