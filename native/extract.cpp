// Turns the nodes of a finished search into a circuit, in which products share their common parts.
#include <utility>

#include "binding.hpp"
#include "search.hpp"

namespace relac {
namespace {

static size_t knob(const char* name, size_t otherwise) { const char* v = getenv(name); return v ? atol(v) : otherwise; }

// A factor of a product: a symbol, or else a node of the search, or else a pair of items.
using Item = uint32_t;
using Product = std::vector<Item>;

// Rows of items that can shrink in place.
struct Rows {
    std::vector<Item> items;
    std::vector<size_t> starts{0};

    size_t size() const { return starts.size() - 1; }
    Span<Item> operator[](size_t row) { return {items.data() + starts[row], starts[row + 1] - starts[row]}; }
    void add(const Product& row) {
        items.insert(items.end(), row.begin(), row.end());
        starts.push_back(items.size());
    }
};

struct Circuit {
    Item first_node, first_pair;
    Rows products;
    // Node n is the sum of the products from `sums[n]` to `sums[n + 1]`.
    std::vector<size_t> sums{0};
    std::vector<std::pair<Item, Item>> pairs;
};

template <class Visit>
void read_products(Span<const uint8_t> text, Item first_node, Product& product, Visit visit) {
    for (const uint8_t* at = text.begin(); at != text.end();) {
        product.resize(take_number(at));
        Item symbol = 0;
        for (Item& item : product) item = symbol += take_number(at);
        for (size_t children = take_number(at); children--;) product.push_back(first_node + take_number(at));
        visit();
    }
}

// A node with one parent is dissolved into it where that saves edges: a product always, and a sum of at most
// `widest` products by multiplying out.
Circuit read_circuit(const Strings& nodes, Item symbols, size_t widest, const Poll& poll) {
    Circuit circuit{symbols, Item(symbols + nodes.size()), {}, {0}, {}};
    Product product;
    std::vector<uint8_t> parents(circuit.first_pair);
    size_t total = 0;
    for (size_t node = 0; node < nodes.size(); ++node)
        read_products(nodes[node], symbols, product, [&] {
            total += product.size();
            for (auto item = product.rbegin(); item != product.rend() && *item >= symbols; ++item)
                parents[*item] += parents[*item] < 2;
        });
    circuit.products.items.reserve(total);
    std::vector<bool> dissolved(nodes.size());
    std::vector<Item> places(circuit.first_pair);
    for (Item symbol = 0; symbol < symbols; ++symbol) places[symbol] = symbol;
    const bool by_place = knob("PLACE", 1);
    const auto before = [&](Item a, Item b) { return by_place ? places[a] < places[b] : a < b; };
    Rows all;
    std::vector<size_t> sums{0};
    Product merged;
    for (size_t node = 0; node < nodes.size(); ++node) {
        if (node % 65536 == 0) poll();
        Item& place = places[symbols + node] = symbols;
        read_products(nodes[node], symbols, product, [&] {
            const auto children = std::partition_point(product.begin(), product.end(), [&](Item i) { return i < symbols; });
            const size_t literal_count = children - product.begin();
            size_t kept = literal_count;
            merged.clear();
            for (size_t at = literal_count; at < product.size(); ++at) {
                const size_t child = product[at] - symbols;
                if (parents[product[at]] == 1 && sums[child + 1] - sums[child] == 1) {
                    dissolved[child] = true;
                    for (Item item : all[sums[child]]) merged.push_back(item);
                } else product[kept++] = product[at];
            }
            product.resize(kept);
            product.insert(product.end(), merged.begin(), merged.end());
            Item only = 0; size_t count = 0;
            for (size_t at = literal_count; at < product.size(); ++at) if (product[at] >= symbols) only = product[at], ++count;
            std::sort(product.begin() + literal_count, product.end(), before);
            std::inplace_merge(product.begin(), product.begin() + literal_count, product.end(), before);
            if (!product.empty()) place = std::min(place, places[product[0]]);
            if (count == 1 && parents[only] == 1 && sums[only - symbols + 1] - sums[only - symbols] <= widest) {
                dissolved[only - symbols] = true;
                product.erase(std::find(product.begin(), product.end(), only));
                for (size_t row = sums[only - symbols]; row < sums[only - symbols + 1]; ++row) {
                    merged.clear();
                    std::merge(product.begin(), product.end(), all[row].begin(), all[row].end(), std::back_inserter(merged), before);
                    all.add(merged);
                }
            } else all.add(product);
        });
        sums.push_back(all.size());
    }
    for (size_t node = 0; node < nodes.size(); ++node) {
        for (size_t row = sums[node]; row < sums[node + 1] && !dissolved[node]; ++row)
            circuit.products.add({all[row].begin(), all[row].end()});
        circuit.sums.push_back(circuit.products.size());
    }
    return circuit;
}

// Counts pairs of items.
class PairTable {
public:
    struct Entry {
        uint64_t key = EMPTY;
        uint32_t count = 0;
        Item item = 0;
    };

    Entry& operator()(Item a, Item b) {
        if (2 * used > entries.size()) grow();
        const uint64_t key = uint64_t(std::min(a, b)) << 32 | std::max(a, b);
        Entry& entry = locate(key);
        used += entry.key == EMPTY;
        entry.key = key;
        return entry;
    }

private:
    static constexpr uint64_t EMPTY = ~0ull;

    Entry& locate(uint64_t key) {
        for (size_t at = key * 0x9e3779b97f4a7c15 >> shift;; at = (at + 1) & (entries.size() - 1))
            if (entries[at].key == key || entries[at].key == EMPTY) return entries[at];
    }

    void grow() {
        --shift;
        for (const Entry& entry : std::exchange(entries, std::vector<Entry>(2 * entries.size())))
            if (entry.key != EMPTY) locate(entry.key) = entry;
    }

    std::vector<Entry> entries{256};
    int shift = 56;
    size_t used = 0;
};

// One round of Re-Pair: in each product, two items become one where each is the other's most frequent companion.
// Companions are looked for up to `reach` places away. Returns the number of replacements.
size_t share_pairs(Circuit& circuit, size_t reach, const Poll& poll) {
    Rows& products = circuit.products;
    std::vector<uint8_t> uses(circuit.first_pair + circuit.pairs.size());
    for (const Item item : products.items) uses[item] += uses[item] < 2;
    PairTable table;
    for (size_t pair = 0; pair < circuit.pairs.size(); ++pair) {
        const auto [a, b] = circuit.pairs[pair];
        if (!uses[a] || !uses[b]) continue;
        uses[a] = uses[b] = 2;
        auto& entry = table(a, b);
        entry.count = 1, entry.item = circuit.first_pair + pair;
    }
    const auto each_pair = [&](size_t row, auto visit) {
        if (row % 65536 == 0) poll();
        const auto product = products[row];
        for (size_t a = 0; a < product.size; ++a)
            for (size_t b = a + 1; b < product.size && b <= a + reach && uses[product[a]] > 1; ++b)
                if (uses[product[b]] > 1) visit(a, b, table(product[a], product[b]));
    };
    for (size_t row = 0; row < products.size(); ++row) each_pair(row, [](size_t, size_t, auto& entry) { ++entry.count; });

    std::vector<std::pair<uint64_t, size_t>> best;
    std::vector<size_t> starts{0};
    size_t end = 0;
    const size_t slack = knob("SLACK", 0);
    for (size_t row = 0; row < products.size(); ++row) {
        const auto product = products[row];
        best.assign(product.size, {0, 0});
        each_pair(row, [&](size_t a, size_t b, const auto& entry) {
            if (entry.count < 2) return;
            const uint64_t rank = uint64_t(slack ? 32 - __builtin_clz(entry.count) : entry.count) << 32 | uint32_t(mix(entry.key));
            if (rank > best[a].first) best[a] = {rank, b};
            if (rank > best[b].first) best[b] = {rank, a};
        });
        for (size_t at = 0; at < product.size; ++at) {
            const auto [rank, other] = best[at];
            if (!rank || best[other].second != at) {
                products.items[end++] = product[at];
            } else if (at < other) {
                Item& item = table(product[at], product[other]).item;
                if (!item) item = circuit.first_pair + circuit.pairs.size(), circuit.pairs.emplace_back(product[at], product[other]);
                products.items[end++] = item;
            }
        }
        starts.push_back(end);
    }
    const size_t replaced = products.items.size() - end;
    products.items.resize(end);
    products.starts = std::move(starts);
    return replaced;
}

using Graph = std::tuple<std::vector<uint8_t>, std::vector<int64_t>, std::vector<uint32_t>, uint32_t>;

// Writes the arrays of models._compiled.Graph. A product that is used once becomes part of its user.
class Writer {
public:
    Writer(Circuit& circuit, Span<const int64_t> symbol_starts, Span<const int32_t> symbol_leaves, uint32_t leaves)
        : circuit(circuit), symbol_starts(symbol_starts), symbol_leaves(symbol_leaves), leaves(leaves),
          uses(circuit.first_pair + circuit.pairs.size()), written(uses.size(), UNWRITTEN) {
        for (const Item item : circuit.products.items) uses[item] += uses[item] < 2;
        for (const auto& [a, b] : circuit.pairs) uses[a] += uses[a] < 2, uses[b] += uses[b] < 2;
    }

    Graph write(const Poll& poll) {
        const size_t nodes = circuit.sums.size() - 1;
        for (size_t node = 0; node < nodes; ++node) {
            if (node % 65536 == 0) poll();
            if (circuit.sums[node] == circuit.sums[node + 1] && node + 1 < nodes) continue;
            terms.clear();
            for (size_t row = circuit.sums[node]; row < circuit.sums[node + 1]; ++row) {
                for (const Item item : circuit.products[row]) gather(item);
                terms.push_back(operation(PRODUCT, factors, 0));
            }
            written[circuit.first_node + node] = operation(SUM, terms, 0);
        }
        return {std::move(operations), std::move(starts), std::move(children), written[circuit.first_pair - 1]};
    }

private:
    static constexpr uint8_t SUM = 0, PRODUCT = 1;
    static constexpr uint32_t UNWRITTEN = ~0u;

    // Adds to `factors`. Pairs nest only as deep as there were rounds.
    void gather(Item item) {
        if (written[item] == UNWRITTEN) {
            const size_t first = factors.size();
            if (item < circuit.first_node) {
                factors.insert(factors.end(), &symbol_leaves[symbol_starts[item]], symbol_leaves.data + symbol_starts[item + 1]);
            } else {
                gather(circuit.pairs[item - circuit.first_pair].first);
                gather(circuit.pairs[item - circuit.first_pair].second);
            }
            if (uses[item] < 2) return;
            written[item] = operation(PRODUCT, factors, first);
        }
        factors.push_back(written[item]);
    }

    // Takes its operands off the end of `stack`.
    uint32_t operation(uint8_t kind, std::vector<uint32_t>& stack, size_t first) {
        uint32_t node = leaves + operations.size();
        if (node == UNWRITTEN) throw std::length_error("circuit");
        if (stack.size() == first + 1) {
            node = stack.back();
        } else {
            operations.push_back(kind);
            children.insert(children.end(), stack.begin() + first, stack.end());
            starts.push_back(children.size());
        }
        stack.resize(first);
        return node;
    }

    Circuit& circuit;
    Span<const int64_t> symbol_starts;
    Span<const int32_t> symbol_leaves;
    uint32_t leaves;
    std::vector<uint8_t> uses, operations;
    std::vector<uint32_t> written, factors, terms, children;
    std::vector<int64_t> starts{0};
};

// Symbol s is the product of `symbol_leaves` from `symbol_starts[s]` on.
Graph extract_circuit(std::shared_ptr<Search> search, Span<const int64_t> symbol_starts,
                      Span<const int32_t> symbol_leaves, uint32_t leaves, bool keep_decisions, Poll poll) {
    Circuit circuit = read_circuit(search->nodes, symbol_starts.size - 1, keep_decisions ? 0 : knob("WIDEST", 2), poll);
    const bool verbose = knob("V", 0);
    for (size_t reach = knob("REACH0", 1), round = 0; round < 100; ++round) {
        const size_t items = circuit.products.items.size();
        const size_t replaced = share_pairs(circuit, reach, poll);
        if (verbose) fprintf(stderr, "reach %zu rows %zu items %zu replaced %zu pairs %zu t %.2f\n", reach, circuit.products.size(), items, replaced, circuit.pairs.size(), clock() / 1e6);
        if (reach == knob("REACH", 8) && replaced * 100 <= items) break;
        if (replaced * knob("SWITCH", 8) <= items) reach = knob("REACH", 8);
    }
    return Writer(circuit, symbol_starts, symbol_leaves, leaves).write(poll);
}

RELAC_EXPORT(extract_circuit);

}  // namespace
}  // namespace relac
