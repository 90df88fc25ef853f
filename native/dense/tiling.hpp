// How one product of blocks, c = sum of a * b, is cut into tiles that fit the cache.
//
// No block is ever transposed. Each axis has a stride in a, b and c, which is 0 where the block lacks it, and a tile
// is a choice of axes: some fill the lanes of a vector, and the others make a small matrix product of such vectors.
// The remaining axes are loops around the tile. So a tile is copied straight from where its entries lie, whatever
// the order of the axes, as in Springer and Bientinesi's GETT and Matthews's TBLIS.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "span.hpp"

namespace relac::dense {

// The same on every processor, so that sums round alike.
constexpr int64_t LANES = 8;
enum Operand { A, B, C };
// Rows are in a and c, columns in b and c, and shared axes in all three.
enum Group { SUMMED, COLUMNS, ROWS, SHARED, LANE, OUTSIDE };

struct Axis {
    int64_t size;
    std::array<int64_t, 3> stride;
    Group group = OUTSIDE;

    Group role() const { return !stride[C] ? SUMMED : !stride[B] ? ROWS : !stride[A] ? COLUMNS : SHARED; }
};

class Tiling {
public:
    std::vector<Axis> axes;
    std::array<int64_t, 6> extent{1, 1, 1, 1, 1, 1};
    // Each operand's axes, fastest first.
    std::array<std::vector<size_t>, 3> order;
    std::vector<size_t> lanes;

    // Whether each operand has any of the lanes' axes. If not, all the lanes' vectors share one copy of it.
    std::array<bool, 3> in_lanes{false, false, true};

    // The lanes take the fastest axes of `lead`, until `eighths` of them are in use. Each operand is then read in runs
    // of at least `run` entries, before anything is done for reuse.
    Tiling(const std::vector<Axis>& all, Operand lead, int64_t eighths, int64_t run) : axes(all) {
        for (const Operand x : {A, B, C}) {
            for (size_t at = 0; at < axes.size(); ++at)
                if (axes[at].stride[x]) order[x].push_back(at);
            std::sort(order[x].begin(), order[x].end(),
                      [&](size_t i, size_t j) { return axes[i].stride[x] < axes[j].stride[x]; });
        }
        for (const Axis& axis : axes) extent[OUTSIDE] *= axis.size;
        for (const size_t at : order[lead]) {
            const bool full = 8 * extent[LANE] >= eighths * LANES * vectors();
            if (full && extent[LANE] >= LANES) break;
            if (extent[LANE] > 4 && extent[LANE] * axes[at].size > MAX_LANES) break;
            place(axes[at], LANE);
            lanes.push_back(at);
            for (const Operand x : {A, B}) in_lanes[x] |= axes[at].stride[x] > 0;
        }
        for (const Operand x : {A, B, C})
            while (lengthen(x, run, LARGE_TILE)) {}
        while (widen(SUMMED, A) | widen(COLUMNS, C) | widen(ROWS, C)) {}
        // What room is left goes to runs that are long enough to be prefetched.
        const auto longer = [&](Operand x) { return lengthen(x, LONG_RUN, SMALL_TILE); };
        while (longer(A) | longer(B) | longer(C)) {}
    }

    int64_t vectors() const { return (extent[LANE] + LANES - 1) / LANES; }
    int64_t vectors(Operand x) const { return in_lanes[x] ? vectors() : 1; }
    // The vectors of an operand in one tile.
    int64_t tile(Operand x) const {
        return vectors(x) * extent[SHARED] * extent[x == B ? COLUMNS : ROWS] * extent[x == C ? COLUMNS : SUMMED];
    }

    // Roughly in cycles.
    double cost() const {
        double tiles = extent[OUTSIDE], results = 1;
        for (const Axis& axis : axes) results *= axis.group == OUTSIDE && axis.stride[C] ? axis.size : 1;
        const double copies = tiles * (tile(A) * copying(A) + tile(B) * copying(B)) + results * tile(C) * copying(C);
        const double loads = 2.0 / std::min<int64_t>(extent[ROWS], 4) + 2.0 / std::min<int64_t>(extent[COLUMNS], 4);
        return tiles * tile(C) * (extent[SUMMED] * loads + 2) + copies;
    }

private:
    static constexpr int64_t MAX_LANES = 256, LONG_RUN = 512, REUSE = 16;
    // In vectors, for each operand.
    static constexpr int64_t SMALL_TILE = 512, LARGE_TILE = 2048;

    void place(Axis& axis, Group group) {
        extent[axis.group] /= axis.size;
        extent[axis.group = group] *= axis.size;
    }

    bool take(Axis& axis, int64_t limit) {
        const auto before = std::array{tile(A), tile(B), tile(C)};
        place(axis, axis.role());
        for (const Operand x : {A, B, C})
            if (tile(x) > std::max(limit, before[x])) return place(axis, OUTSIDE), false;
        return true;
    }

    bool lengthen(Operand x, int64_t run, int64_t limit) {
        for (const size_t at : order[x])
            if (axes[at].group == OUTSIDE) return axes[at].stride[x] < run && take(axes[at], limit);
        return false;
    }

    bool widen(Group group, Operand x) {
        for (const size_t at : order[x])
            if (axes[at].group == OUTSIDE && axes[at].role() == group)
                return extent[group] < REUSE && take(axes[at], LARGE_TILE);
        return false;
    }

    double copying(Operand x) const {
        bool in_a_row = true, absent = true, summed = false;
        int64_t next = 1;
        for (const size_t at : lanes) {
            in_a_row &= axes[at].stride[x] == next, absent &= !axes[at].stride[x], summed |= !axes[at].stride[C];
            next *= axes[at].size;
        }
        const auto outside = [&](size_t at) { return axes[at].group == OUTSIDE; };
        const auto end = std::find_if(order[x].begin(), order[x].end(), outside);
        const double run = end == order[x].end() ? LONG_RUN : axes[*end].stride[x];
        return (x == C && summed ? 30 : in_a_row || absent ? 3 : 9) + (absent ? 4 : 32) / run;
    }
};

// `shape` has the size and three strides of each axis. Axes are split into primes, so that a tile can take a part.
inline Tiling best_tiling(Span<const int64_t> shape) {
    std::vector<Axis> axes;
    for (size_t at = 0; at < shape.size; at += 4) {
        Axis rest{shape[at], {shape[at + 1], shape[at + 2], shape[at + 3]}};
        for (int64_t prime = 2; rest.size > 1; ++prime) {
            if (prime * prime > rest.size) prime = rest.size;
            for (; rest.size % prime == 0; rest.size /= prime) {
                axes.push_back({prime, rest.stride});
                for (int64_t& stride : rest.stride) stride *= prime;
            }
        }
    }
    Tiling best(axes, C, 7, LANES);
    // To try a tiling takes some thousands of cycles.
    for (int trial = 1; trial < 12 && best.cost() > 5000 * trial; ++trial) {
        Tiling other(axes, Operand(2 - trial % 3), trial / 3 % 2 ? 5 : 7, trial / 6 ? 1 : LANES);
        if (other.cost() < best.cost()) best = std::move(other);
    }
    return best;
}

}  // namespace relac::dense
