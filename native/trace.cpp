// The trace of variable elimination: sums and products, each made once.
#include <algorithm>

#include "binding.hpp"

namespace relac {
namespace {

constexpr int32_t ONE = -1, ZERO = -2;
constexpr uint8_t SUM = 0, PRODUCT = 1;
using Nodes = std::vector<int32_t>;

class Trace {
public:
    explicit Trace(int32_t leaves) : leaves(leaves) {}

    int32_t leaves;
    std::vector<uint8_t> operations;
    std::vector<int64_t> starts{0};
    Nodes children;

    int32_t product(int32_t left, int32_t right) {
        if (left == ONE || right == ONE) return left == ONE ? right : left;
        const int32_t pair[] = {std::min(left, right), std::max(left, right)};
        return node(PRODUCT, pair, 2);
    }

    int32_t sum(Nodes& terms) {
        if (terms.size() < 2) return terms.empty() ? ZERO : terms[0];
        for (int32_t& term : terms) term = as_node(term);
        std::sort(terms.begin(), terms.end());
        return node(SUM, terms.data(), terms.size());
    }

    int32_t as_node(int32_t entry) { return entry >= 0 ? entry : node(entry == ONE ? PRODUCT : SUM, &entry, 0); }

    // Steps rarely make the same node, since their indicators differ, and a table that fits the cache is far faster.
    void forget_if_large() {
        if (remembered > 32768) slots.assign(65536, {}), remembered = 0;
    }

private:
    struct Slot {
        uint32_t hash = 0;
        int32_t index = -1;
    };
    std::vector<Slot> slots = std::vector<Slot>(1024);
    size_t remembered = 0;

    // The hash only finds candidates; their children decide.
    int32_t node(uint8_t operation, const int32_t* first, size_t count) {
        uint64_t mixed = operation;
        for (size_t i = 0; i < count; ++i) mixed = (mixed ^ mixed >> 29 ^ first[i]) * 0x9E3779B97F4A7C15 + 1;
        const uint32_t hash = mixed >> 32;
        size_t at = hash & (slots.size() - 1);
        for (; slots[at].index >= 0; at = (at + 1) & (slots.size() - 1)) {
            const int32_t index = slots[at].index;
            if (slots[at].hash == hash && operations[index] == operation &&
                std::equal(first, first + count, children.data() + starts[index], children.data() + starts[index + 1]))
                return leaves + index;
        }
        const int32_t index = operations.size();
        if (index == INT32_MAX - leaves) throw std::length_error("too many nodes");
        slots[at] = {hash, index};
        operations.push_back(operation);
        children.insert(children.end(), first, first + count);
        starts.push_back(children.size());
        if (2 * ++remembered > slots.size()) grow();
        return leaves + index;
    }

    void grow() {
        std::vector<Slot> larger(2 * slots.size());
        for (const Slot& slot : slots) {
            if (slot.index < 0) continue;
            size_t at = slot.hash & (larger.size() - 1);
            while (larger[at].index >= 0) at = (at + 1) & (larger.size() - 1);
            larger[at] = slot;
        }
        slots.swap(larger);
    }
};

std::shared_ptr<Trace> trace_new(int32_t leaves) { return std::make_shared<Trace>(leaves); }

int64_t trace_edges(std::shared_ptr<Trace> trace) { return trace->children.size(); }

// For each row of `starts`, the sum of left[i] * right[i]. With `factor`, an equal left is taken out of its terms.
Nodes trace_sums(std::shared_ptr<Trace> trace, Span<const int32_t> left, Span<const int32_t> right,
                 Span<const int64_t> starts, bool factor, Poll poll) {
    trace->forget_if_large();
    Nodes sums(starts.size - 1), terms, inner;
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

// The nodes that the root reaches. One whose only parent has the same operation is merged into that parent.
auto trace_graph(std::shared_ptr<Trace> trace, int32_t root) {
    root = trace->as_node(root);
    const int32_t leaves = trace->leaves;
    enum Use : uint8_t { DEAD, MERGED, KEPT };
    std::vector<Use> uses(std::max(root + 1, leaves), DEAD);
    const auto children_of = [&](int32_t node) {
        const int64_t* start = &trace->starts[node - leaves];
        return Span<const int32_t>{trace->children.data() + start[0], size_t(start[1] - start[0])};
    };
    uses[root] = KEPT;
    for (int32_t node = root; node >= leaves; --node) {
        if (uses[node] == DEAD) continue;
        for (const int32_t child : children_of(node)) {
            const bool alike = child >= leaves && trace->operations[child - leaves] == trace->operations[node - leaves];
            uses[child] = alike && uses[child] == DEAD ? MERGED : KEPT;
        }
    }
    std::vector<uint8_t> operations;
    std::vector<int64_t> starts{0};
    std::vector<uint32_t> children, numbers(uses.size());
    Nodes pending;
    for (int32_t node = 0; node < int32_t(uses.size()); ++node) {
        numbers[node] = node < leaves ? node : leaves + operations.size();
        if (node < leaves || uses[node] != KEPT) continue;
        for (pending.assign(1, node); !pending.empty();) {
            const int32_t next = pending.back();
            pending.pop_back();
            for (const int32_t child : children_of(next))
                uses[child] == MERGED ? pending.push_back(child) : children.push_back(numbers[child]);
        }
        operations.push_back(trace->operations[node - leaves]);
        starts.push_back(children.size());
    }
    return std::tuple(std::move(operations), std::move(starts), std::move(children), numbers[root]);
}

RELAC_EXPORT(trace_new);
RELAC_EXPORT(trace_edges);
RELAC_EXPORT(trace_sums);
RELAC_EXPORT(trace_graph);

}  // namespace
}  // namespace relac
