// Hashing for the search. Hashes only find candidates; contents decide equality.
#pragma once

#include <algorithm>
#include <cstring>
#include <stdexcept>
#include <vector>

#include "span.hpp"

namespace relac {

// The finaliser of SplitMix64. Applied to a counter, it is also a random number generator.
inline uint64_t mix(uint64_t x) {
    x *= 0x9e3779b97f4a7c15;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    return x ^ x >> 31;
}

// Numbers take seven bits a byte, so the small gaps of a sorted list take one byte each.
inline void put_number(std::vector<uint8_t>& bytes, uint32_t number) {
    for (; number > 127; number >>= 7) bytes.push_back(number | 128);
    bytes.push_back(number);
}

// Writes the length of a sorted list, and its gaps.
inline void put_sorted(std::vector<uint8_t>& bytes, Span<const uint32_t> numbers) {
    put_number(bytes, numbers.size);
    size_t size = bytes.size();
    bytes.resize(size + 5 * numbers.size);
    uint8_t* const out = bytes.data();
    uint32_t last = 0;
    for (const uint32_t number : numbers) {
        uint32_t gap = number - last;
        for (last = number; gap > 127; gap >>= 7) out[size++] = gap | 128;
        out[size++] = gap;
    }
    bytes.resize(size);
}

inline uint32_t take_number(const uint8_t*& bytes) {
    uint32_t number = 0;
    for (int shift = 0;; shift += 7) {
        number |= uint32_t(*bytes & 127) << shift;
        if (*bytes++ < 128) return number;
    }
}

// Numbers distinct byte strings in the order in which they are added.
class Strings {
public:
    static constexpr uint32_t ABSENT = ~0u;

    size_t size() const { return starts.size() - 1; }
    size_t memory() const { return bytes.size() + 8 * starts.size() + sizeof(Slot) * slots.size(); }
    Span<const uint8_t> operator[](size_t number) const {
        return {bytes.data() + starts[number], starts[number + 1] - starts[number]};
    }

    uint32_t find(Span<const uint8_t> text) const { return slots[locate(text, hash(text))].number; }

    uint32_t add(Span<const uint8_t> text) {
        const uint32_t code = hash(text);
        Slot& slot = slots[locate(text, code)];
        if (slot.number != ABSENT) return slot.number;
        if (size() >= MAX_STRINGS) throw std::length_error("strings");
        slot = {code, uint32_t(size())};
        bytes.insert(bytes.end(), text.begin(), text.end());
        starts.push_back(bytes.size());
        if (3 * size() > 2 * slots.size()) grow();
        return size() - 1;
    }

private:
    // Leaves room for the other symbols of a circuit in 32 bits.
    static constexpr size_t MAX_STRINGS = 1u << 30;
    struct Slot {
        uint32_t code = 0, number = ABSENT;
    };

    static uint32_t hash(Span<const uint8_t> text) {
        uint64_t state = text.size, word;
        size_t at = 0;
        for (; at + 8 <= text.size; at += 8) {
            std::memcpy(&word, text.data + at, 8);
            state = (state ^ word ^ state >> 29) * 0x9e3779b97f4a7c15;
        }
        for (word = 0; at < text.size; ++at) word = word << 8 | text[at];
        return mix(state ^ state >> 32 ^ mix(word));
    }

    size_t locate(Span<const uint8_t> text, uint32_t code) const {
        for (size_t at = code;; ++at) {
            const Slot slot = slots[at &= slots.size() - 1];
            if (slot.number == ABSENT) return at;
            if (slot.code != code) continue;
            const auto held = (*this)[slot.number];
            if (std::equal(held.begin(), held.end(), text.begin(), text.end())) return at;
        }
    }

    void grow() {
        std::vector<Slot> larger(2 * slots.size());
        for (const Slot slot : slots) {
            if (slot.number == ABSENT) continue;
            size_t at = slot.code;
            while (larger[at &= larger.size() - 1].number != ABSENT) ++at;
            larger[at] = slot;
        }
        slots.swap(larger);
    }

    std::vector<uint8_t> bytes;
    std::vector<size_t> starts{0};
    std::vector<Slot> slots{16};
};

}  // namespace relac
