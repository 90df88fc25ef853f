// Lists of factors, and the sharing of the pairs of factors that recur in them.
#pragma once

#include <utility>
#include <vector>

#include "binding.hpp"

namespace relac {

// A factor. The numbers from `Pairs::first` on stand for pairs of earlier items.
using Item = uint32_t;

struct Products {
    std::vector<Item> items;
    std::vector<size_t> starts{0};

    size_t size() const { return starts.size() - 1; }
    Span<const Item> operator[](size_t product) const {
        return {items.data() + starts[product], starts[product + 1] - starts[product]};
    }
    void end_product() { starts.push_back(items.size()); }
};

struct Pairs {
    Item first;
    std::vector<std::pair<Item, Item>> members;

    Item end() const { return first + members.size(); }
    Item add(Item a, Item b) {
        if (end() == ~0u) throw std::length_error("circuit");
        return members.emplace_back(a, b), end() - 1;
    }
};

constexpr size_t POLL_INTERVAL = 1 << 16;

// Shortens `products` by replacing two items with a pair, which is added to `pairs`, for as long as that pays.
void share_pairs(Products& products, Pairs& pairs, const Poll& poll);

}  // namespace relac
