// A circuit's sums and products, as models/compiled.py describes them.
#pragma once

#include <stdexcept>

#include "span.hpp"

namespace relac::circuits {

constexpr uint8_t SUM = 0, PRODUCT = 1;
// Leaves room for the marks that passes keep among node numbers.
constexpr size_t MAX_NODES = 0xF0000000;
// Nodes between two polls.
constexpr size_t POLL_MASK = (1 << 20) - 1;

inline void require(bool condition, const char* fault) {
    if (!condition) throw std::invalid_argument(fault);
}

struct Graph {
    size_t leaves;
    Span<const uint8_t> operations;
    Span<const int64_t> starts;
    Span<const uint32_t> edges;
    size_t root;

    size_t size() const { return leaves + operations.size; }
    uint8_t operation(size_t node) const { return operations[node - leaves]; }
    Span<const uint32_t> children(size_t node) const {
        const int64_t* at = &starts[node - leaves];
        return {edges.data + at[0], static_cast<size_t>(at[1] - at[0])};
    }

    // Throws unless every index is in range and children come before their parents.
    const Graph& checked() const {
        require(leaves < MAX_NODES && size() < MAX_NODES, "there are too many nodes");
        require(root < size(), "the root is not a node");
        require(starts.size == operations.size + 1 && starts[0] == 0, "the nodes' starts do not match the nodes");
        require(static_cast<size_t>(starts[operations.size]) == edges.size, "the nodes' starts do not match the edges");
        for (size_t at = 0; at < operations.size; ++at) {
            require(operations[at] <= PRODUCT, "a node is neither a sum nor a product");
            require(starts[at] <= starts[at + 1] && starts[at + 1] <= starts[operations.size],
                    "the nodes' starts are out of order");
            for (const uint32_t child : children(leaves + at))
                require(child < leaves + at, "a node comes before its child");
        }
        return *this;
    }
};

}  // namespace relac::circuits

// A Graph crosses from Python as its five fields.
#define GRAPH_PARAMETERS \
    size_t leaves, Span<const uint8_t> operations, Span<const int64_t> starts, Span<const uint32_t> edges, size_t root
#define CHECKED_GRAPH Graph{leaves, operations, starts, edges, root}.checked()
