// The graph in which two variables are neighbours if some factor has both.
#pragma once

#include <algorithm>
#include <cstdint>
#include <unordered_set>
#include <vector>

namespace relac {

using Scope = std::vector<int32_t>;

class Interactions {
public:
    explicit Interactions(std::vector<double> states)
        : sizes(std::move(states)), lists(sizes.size()), degrees(sizes.size()) {}

    void connect(const Scope& clique) {
        each_missing_edge(clique, [&](int32_t a, int32_t b) {
            lists[a].push_back(b), lists[b].push_back(a), ++degrees[a], ++degrees[b];
            edges.insert(key(a, b));
        });
    }

    size_t degree(int32_t v) const { return degrees[v]; }

    // The joint states of a variable and its neighbours.
    double product_size(int32_t v) {
        double size = sizes[v];
        for (const int32_t u : neighbours(v)) size *= sizes[u];
        return size;
    }

    // The edges that eliminating it would add, each weighted by the joint states of its ends.
    double fill(int32_t v) {
        double total = 0;
        each_missing_edge(neighbours(v), [&](int32_t a, int32_t b) { total += sizes[a] * sizes[b]; });
        return total;
    }

    // Returns the neighbours.
    Scope eliminate(int32_t v) {
        const Scope around = neighbours(v);
        degrees[v] = GONE;
        for (const int32_t u : around) --degrees[u];
        connect(around);
        return around;
    }

private:
    static constexpr size_t GONE = SIZE_MAX, HUB_DEGREE = 256;
    const std::vector<double> sizes;
    // Eliminated neighbours are dropped late, so that a hub's long list is not scanned for each of them.
    std::vector<Scope> lists;
    std::vector<size_t> degrees;
    std::unordered_set<int64_t> edges;
    std::vector<uint64_t> marks = std::vector<uint64_t>(sizes.size());
    uint64_t stamp = 0;

    const Scope& neighbours(int32_t v) {
        Scope& list = lists[v];
        list.erase(std::remove_if(list.begin(), list.end(), [&](int32_t u) { return degrees[u] == GONE; }), list.end());
        return list;
    }

    // Marking a variable's neighbours is fastest, but a hub has too many, so edges are also kept in a set.
    template <class Visit>
    void each_missing_edge(const Scope& clique, Visit visit) {
        for (auto a = clique.begin(); a != clique.end(); ++a) {
            const bool hub = lists[*a].size() > HUB_DEGREE;
            ++stamp;
            if (!hub) for (const int32_t u : lists[*a]) marks[u] = stamp;
            for (auto b = clique.begin(); b != a; ++b)
                if (hub ? !edges.count(key(*a, *b)) : marks[*b] != stamp) visit(*a, *b);
        }
    }

    static int64_t key(int64_t a, int64_t b) { return std::min(a, b) << 32 | std::max(a, b); }
};

}  // namespace relac
