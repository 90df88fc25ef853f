// The trace of variable elimination: sums and products, each made once.
#include <algorithm>
#include <utility>

#include "binding.hpp"
#include "graph.hpp"
#include "hashing.hpp"

namespace relac {
namespace {

using circuits::PRODUCT, circuits::SUM;
using Entries = std::vector<int32_t>;

constexpr int32_t ONE = -1, ZERO = -2;
// Steps rarely make the same node, since their indicators differ, and a table that fits the cache is far faster.
constexpr size_t MAX_REMEMBERED = 32768;

struct Trace {
    int32_t leaves = 0;
    std::vector<uint8_t> operations;
    std::vector<int64_t> starts{0};
    std::vector<uint32_t> children;
    // The latest nodes, each as its children and then its operation.
    Strings remembered;

    int32_t product(int32_t left, int32_t right) {
        if (left == ONE || right == ONE) return left == ONE ? right : left;
        const int32_t key[] = {std::min(left, right), std::max(left, right), PRODUCT};
        return node(key, 2);
    }

    int32_t sum(Entries& terms) {
        if (terms.size() < 2) return terms.empty() ? ZERO : terms[0];
        for (int32_t& term : terms) term = as_node(term);
        std::sort(terms.begin(), terms.end());
        terms.push_back(SUM);
        return node(terms.data(), terms.size() - 1);
    }

    int32_t as_node(int32_t entry) {
        const int32_t operation = entry == ONE ? PRODUCT : SUM;
        return entry >= 0 ? entry : node(&operation, 0);
    }

    int32_t node(const int32_t* key, size_t count) {
        size_t index = operations.size() - remembered.size();
        index += remembered.add({reinterpret_cast<const uint8_t*>(key), sizeof(int32_t) * (count + 1)});
        if (index == operations.size()) {
            if (leaves + index >= INT32_MAX) throw std::length_error("nodes");
            operations.push_back(key[count]);
            children.insert(children.end(), key, key + count);
            starts.push_back(children.size());
        }
        return leaves + index;
    }
};

std::shared_ptr<Trace> trace_new(int32_t leaves) {
    const auto trace = std::make_shared<Trace>();
    trace->leaves = leaves;
    return trace;
}

// For each row of `starts`, the sum of left[i] * right[i]. With `factor`, an equal left is taken out of its terms.
Entries trace_sums(std::shared_ptr<Trace> trace, Span<const int32_t> left, Span<const int32_t> right,
                   Span<const int64_t> starts, bool factor, Poll poll) {
    if (trace->remembered.size() > MAX_REMEMBERED) trace->remembered = {};
    Entries sums(starts.size - 1), terms, inner;
    std::vector<std::pair<int32_t, int32_t>> pairs;
    for (size_t row = 0; row < sums.size(); ++row) {
        if (row % 16384 == 16383) poll(trace->children.size());
        pairs.clear(), terms.clear();
        for (int64_t i = starts[row]; i < starts[row + 1]; ++i)
            if (left[i] != ZERO && right[i] != ZERO) pairs.emplace_back(left[i], right[i]);
        if (factor) std::sort(pairs.begin(), pairs.end());
        for (size_t i = 0; i < pairs.size(); ++i) {
            inner.assign(1, pairs[i].second);
            while (factor && i + 1 < pairs.size() && pairs[i + 1].first == pairs[i].first)
                inner.push_back(pairs[++i].second);
            terms.push_back(trace->product(pairs[i].first, trace->sum(inner)));
        }
        sums[row] = trace->sum(terms);
    }
    return sums;
}

// Hands over the fields of a Graph, and leaves the trace empty.
auto trace_graph(std::shared_ptr<Trace> trace, int32_t root) {
    root = trace->as_node(root);
    Trace done = std::exchange(*trace, {});
    return std::tuple(std::move(done.operations), std::move(done.starts), std::move(done.children), root);
}

RELAC_EXPORT(trace_new);
RELAC_EXPORT(trace_sums);
RELAC_EXPORT(trace_graph);

}  // namespace
}  // namespace relac
