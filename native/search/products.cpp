#include "products.hpp"

#include <algorithm>
#include <cmath>

namespace relac {
namespace {

// Neighbours are paired until a round removes less than the first share of the items. Then items up to REACH places
// apart are, which is dearer, until a round removes less than the second.
constexpr double NEAR_GAIN = 1.0 / 6, FAR_GAIN = 1.0 / 32;
constexpr size_t REACH = 4;

// Numbers the distinct pairs of items, from 1.
class PairNumbers {
public:
    static uint64_t key_of(Item a, Item b) { return uint64_t(std::min(a, b)) << 32 | std::max(a, b); }

    void clear() {
        std::fill(slots.begin(), slots.end(), Slot{});
        count = 0;
    }
    size_t size() const { return count + 1; }

    // Appends the number of each key. Taking many at once lets their cache misses overlap.
    void number(const std::vector<uint64_t>& keys, std::vector<uint32_t>& numbers) {
        while (3 * (count + keys.size()) > 2 * slots.size()) grow();
        for (size_t at = 0; at < keys.size(); ++at) {
            if (at + AHEAD < keys.size()) __builtin_prefetch(&slots[home(keys[at + AHEAD])]);
            Slot& slot = locate(keys[at]);
            count += !slot.number;
            slot = {keys[at], slot.number ? slot.number : count};
            numbers.push_back(slot.number);
        }
    }

private:
    static constexpr size_t AHEAD = 16;
    struct __attribute__((packed, aligned(4))) Slot {
        uint64_t key = 0;
        uint32_t number = 0;
    };

    size_t home(uint64_t key) const { return (key ^ key >> 29) * 0x9e3779b97f4a7c15 >> shift; }

    Slot& locate(uint64_t key) {
        size_t at = home(key);
        while ((slots[at].key != key) & (slots[at].number != 0)) at = (at + 1) & (slots.size() - 1);
        return slots[at];
    }

    void grow() {
        --shift;
        for (const Slot& slot : std::exchange(slots, std::vector<Slot>(2 * slots.size())))
            if (slot.number) locate(slot.key) = slot;
    }

    std::vector<Slot> slots{256};
    int shift = 56;
    uint32_t count = 0;
};

// Re-Pair in rounds. In each product, two items become one where each is the other's most frequent companion.
class Sharing {
public:
    Sharing(Products& products, Pairs& pairs, const Poll& poll) : products(products), pairs(pairs), poll(poll) {}

    // Companions are looked for up to `reach` places away. Returns the share of items that went.
    double round(size_t reach, bool roughly) {
        const size_t before = products.items.size();
        count_pairs(reach);
        // Exact counts slope steadily along nested products, so that only one end pairs up. Magnitudes do not.
        if (roughly)
            for (uint32_t& count : counts) count = count < 2 ? count : 1 + std::ilogb(count);
        replace_pairs(reach);
        return double(before - products.items.size()) / (before + 1);
    }

private:
    static constexpr size_t BATCH = 2048;

    template <class Visit>
    void each_pair(const Item* items, size_t size, size_t reach, Visit visit) const {
        for (size_t gap = 1; gap <= reach && gap < size; ++gap)
            for (size_t a = 0, b = gap; b < size; ++a, ++b)
                if (uses[items[a]] & uses[items[b]] & 2) visit(a, b);
    }

    void count_pairs(size_t reach) {
        uses.assign(pairs.end(), 0);
        for (const Item item : products.items) uses[item] += uses[item] < 2;
        table.clear();
        numbers.clear();
        std::vector<uint64_t> keys;
        const auto flush = [&] { table.number(keys, numbers), keys.clear(); };
        // A pair that exists counts as one more occurrence.
        std::vector<Item> found;
        for (size_t pair = 0; pair < pairs.members.size(); ++pair) {
            const auto [a, b] = pairs.members[pair];
            if (!uses[a] || !uses[b]) continue;
            uses[a] = uses[b] = 2;
            keys.push_back(PairNumbers::key_of(a, b));
            found.push_back(pairs.first + pair);
        }
        existing = keys.size();
        for (size_t product = 0; product < products.size(); ++product) {
            if (product % POLL_INTERVAL == 0) poll();
            const auto items = products[product];
            each_pair(items.data, items.size, reach,
                      [&](size_t a, size_t b) { keys.push_back(PairNumbers::key_of(items[a], items[b])); });
            if (keys.size() >= BATCH) flush();
        }
        flush();
        counts.assign(table.size(), 0);
        for (const uint32_t number : numbers) ++counts[number];
        made.assign(table.size(), 0);
        for (size_t at = 0; at < existing; ++at) made[numbers[at]] = found[at];
    }

    void replace_pairs(size_t reach) {
        // An item's best pair, as its count and then its scrambled number.
        std::vector<uint64_t> best;
        std::vector<uint32_t> companions;
        const uint32_t* number = numbers.data() + existing;
        size_t first = 0, end = 0;
        for (size_t product = 1; product < products.starts.size(); ++product) {
            if (product % POLL_INTERVAL == 0) poll();
            const Item* items = products.items.data() + first;
            const size_t size = products.starts[product] - first;
            first += size;
            if (best.size() < size) best.resize(size), companions.resize(size);
            for (size_t at = 0; at < size; ++at) best[at] = (2ull << 32) - 1, companions[at] = at;
            each_pair(items, size, reach, [&](size_t a, size_t b) {
                const uint64_t rank = uint64_t(counts[*number]) << 32 | *number * SCRAMBLE;
                ++number;
                companions[a] = rank > best[a] ? b : companions[a];
                companions[b] = rank > best[b] ? a : companions[b];
                best[a] = std::max(best[a], rank);
                best[b] = std::max(best[b], rank);
            });
            for (size_t at = 0; at < size; ++at) {
                const size_t other = companions[companions[at]] == at ? companions[at] : at;
                Item item = items[at];
                if (at < other) item = pair_of(uint32_t(best[at]) * UNSCRAMBLE, item, items[other]);
                products.items[end] = item;
                end += at <= other;
            }
            products.starts[product] = end;
        }
        products.items.resize(end);
    }

    Item pair_of(uint32_t number, Item a, Item b) {
        if (!made[number]) made[number] = pairs.add(a, b);
        return made[number];
    }

    // Ties must not run one way along a product, or only its end would pair up. These are inverses modulo 2^32.
    static constexpr uint32_t SCRAMBLE = 0x9e3779b9, UNSCRAMBLE = 0x144cbc89;
    static_assert(SCRAMBLE * UNSCRAMBLE == 1);

    Products& products;
    Pairs& pairs;
    const Poll& poll;
    PairNumbers table;
    std::vector<uint8_t> uses;
    // The pair at each visit of `each_pair`, after the `existing` ones.
    std::vector<uint32_t> numbers;
    size_t existing = 0;
    // By the number of a pair.
    std::vector<uint32_t> counts;
    std::vector<Item> made;
};

}  // namespace

void share_pairs(Products& products, Pairs& pairs, const Poll& poll) {
    Sharing sharing(products, pairs, poll);
    while (sharing.round(1, false) > NEAR_GAIN) continue;
    while (sharing.round(REACH, false) > FAR_GAIN) continue;
    while (sharing.round(REACH, true) > FAR_GAIN) continue;
}

}  // namespace relac
