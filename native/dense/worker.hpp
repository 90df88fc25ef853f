// One thread's work on a product of blocks: it copies a tile of each operand, multiplies, and copies the result out.
#pragma once

#include <atomic>
#include <cfenv>
#include <memory>

#include "binding.hpp"
#include "dense/rings.hpp"

namespace relac::dense {

// In vector multiplications: what a thread takes at a time, and the work between two polls.
constexpr int64_t SHARE = 1 << 15, POLL_WORK = 1 << 22;

// Where the vectors of one operand's tile lie in the block, and in the tile's buffer.
struct Copying {
    struct Pattern {
        std::array<int64_t, LANES> offsets;
        bool in_a_row = true, equal = true;
        // The last vector repeats some lanes, to be full. They come first.
        int repeated;
    };
    std::vector<Pattern> patterns;
    // An offset in the block and a slot in the buffer, in the block's order. Each pattern adds `slots` to the slot.
    std::vector<std::pair<int64_t, int64_t>> places{{0, 0}};
    int64_t slots;

    Copying(const Tiling& tiling, Operand x) : slots(tiling.tile(x) / tiling.vectors(x)) {
        std::vector<int64_t> offsets{0};
        for (const size_t at : tiling.lanes)
            for (size_t i = 0, count = offsets.size(); i < count * (tiling.axes[at].size - 1); ++i)
                offsets.push_back(offsets[i] + tiling.axes[at].stride[x]);
        for (int64_t first = 0, count = offsets.size(); first < LANES * tiling.vectors(x); first += LANES) {
            Pattern& pattern = patterns.emplace_back();
            pattern.repeated = std::max<int64_t>(0, first + LANES - count);
            for (int lane = 0; lane < LANES; ++lane) {
                pattern.offsets[lane] = offsets[std::max<int64_t>(0, first - pattern.repeated + lane)];
                pattern.in_a_row &= pattern.offsets[lane] == pattern.offsets[0] + lane;
                pattern.equal &= pattern.offsets[lane] == pattern.offsets[0];
            }
        }
        const Group fast = x == C ? COLUMNS : SUMMED, slow = x == B ? COLUMNS : ROWS;
        std::array<int64_t, 6> next{};
        next[fast] = 1, next[slow] = tiling.extent[fast], next[SHARED] = tiling.extent[fast] * tiling.extent[slow];
        std::vector<std::array<int64_t, 3>> steps;
        for (const Axis& axis : tiling.axes) {
            if (next[axis.group]) steps.push_back({axis.stride[x], next[axis.group], axis.size});
            next[axis.group] *= axis.size;
        }
        std::sort(steps.begin(), steps.end());
        places.reserve(slots);
        for (const auto [stride, step, size] : steps)
            for (size_t i = 0, count = places.size(); i < count * (size - 1); ++i)
                places.emplace_back(places[i].first + stride, places[i].second + step);
    }
};

// Counts through some axes, the first fastest, and keeps the offset in each operand.
struct Counter {
    const std::vector<Axis>& axes;
    std::array<int64_t, 64> digits;
    std::array<int64_t, 3> offset{};

    Counter(const std::vector<Axis>& axes, int64_t number) : axes(axes) {
        for (size_t at = 0; at < axes.size(); number /= axes[at++].size) move(at, digits[at] = number % axes[at].size);
    }
    void move(size_t at, int64_t by) {
        for (const Operand x : {A, B, C}) offset[x] += by * axes[at].stride[x];
    }
    void advance() {
        for (size_t at = 0; at < axes.size(); move(at, -digits[at]), digits[at++] = 0)
            if (move(at, 1); ++digits[at] < axes[at].size) return;
    }
};

struct Job {
    Tiling tiling;
    std::array<const double*, 2> operands;
    std::array<double, 2> scales;
    double* result;
    std::array<Copying, 3> copying{Copying(tiling, A), Copying(tiling, B), Copying(tiling, C)};
    // The loops around a tile. Each tile of the result takes `terms` turns in a row.
    std::vector<Axis> loops{};
    int64_t terms = 1;
    bool sums_lanes = false;
    std::atomic<int64_t> next{0};
    std::atomic<bool> stopped{false}, underflowed{false};
};

// A cache line of room for each vector of the three tiles.
struct Buffers {
    std::unique_ptr<double[]> memory;
    std::array<double*, 3> of;

    explicit Buffers(const Tiling& tiling)
        : memory(new double[LANES * (tiling.tile(A) + tiling.tile(B) + tiling.tile(C) + 1)]) {
        of[A] = memory.get() + -reinterpret_cast<uintptr_t>(memory.get()) % 64 / sizeof(double);
        of[B] = of[A] + LANES * tiling.tile(A), of[C] = of[B] + LANES * tiling.tile(B);
    }
};

// W is the width of the processor's registers.
template <class Ring, size_t W>
class Worker {
public:
    Worker(Job& job, const Buffers& buffers) : job(job), extent(job.tiling.extent), buffers(buffers.of) {}

    // Takes tiles until none is left, and returns the largest entry that it made.
    RELAC_INLINE double run(const Poll* poll) {
        const int64_t work = job.tiling.tile(C) * extent[SUMMED];
        const int64_t turns = job.terms * std::max<int64_t>(1, SHARE / work / job.terms);
        Register top = Register::filled(Ring::zero);
        std::array<int64_t, 2> held{-1, -1};
        const Flushing flushing(true);
        std::feclearexcept(FE_UNDERFLOW);
        for (int64_t first, unpolled = 0; !job.stopped && (first = job.next.fetch_add(turns)) < extent[OUTSIDE];) {
            Counter counter(job.loops, first);
            for (int64_t left = std::min(turns, extent[OUTSIDE] - first), term = 0; left && !job.stopped; --left) {
                for (const Operand x : {A, B})
                    if (held[x] != counter.offset[x]) pack(x, held[x] = counter.offset[x]);
                multiply(term == 0);
                if (++term == job.terms) unpack(job.result + counter.offset[C], top), term = 0;
                counter.advance();
                if ((unpolled += work) < POLL_WORK) continue;
                check_range();
                const Flushing for_python(false);
                if (poll) (*poll)();
                unpolled = 0;
            }
        }
        check_range();
        double largest = Ring::zero;
        for (size_t lane = 0; lane < W; ++lane) largest = std::max<double>(largest, top.lanes[lane]);
        return largest;
    }

private:
    using Register = Part<W>;
    // The columns whose sums, for four rows, fit the registers.
    static constexpr int PATCH = W == 8 ? 4 : 2;

    Job& job;
    const std::array<int64_t, 6> extent;
    const std::array<double*, 3> buffers;

    void check_range() {
        if (Ring::zero == 0 && std::fetestexcept(FE_UNDERFLOW)) job.underflowed = true;
    }

    RELAC_INLINE void pack(Operand x, int64_t base) {
        const Register scale = Register::filled(job.scales[x]);
        const Copying& copying = job.copying[x];
        const double* block = job.operands[x] + base;
        double* to = buffers[x];
        for (const auto& pattern : copying.patterns) {
            const auto at = pattern.offsets;
            const auto each = [&](auto load) RELAC_INLINED {
                for (const auto& place : copying.places)
                    for (size_t lane = 0; lane < LANES; lane += W)
                        Ring::times(load(block + place.first, lane), scale).store(to + LANES * place.second + lane);
            };
            if (pattern.in_a_row)
                each([&](const double* from, size_t i) RELAC_INLINED { return Register::load(from + at[0] + i); });
            else if (pattern.equal)
                each([&](const double* from, size_t) RELAC_INLINED { return Register::filled(from[at[0]]); });
            else
                each([&](const double* from, size_t lane) RELAC_INLINED {
                    return Register::of([&](size_t i) RELAC_INLINED { return from[at[lane + i]]; });
                });
            to += LANES * copying.slots;
        }
    }

    RELAC_INLINE void unpack(double* block, Register& top) {
        const Copying& copying = job.copying[C];
        const double* buffer = buffers[C];
        if (job.sums_lanes)
            for (const auto& pattern : copying.patterns)
                for (const auto& place : copying.places)
                    for (const int64_t offset : pattern.offsets) block[place.first + offset] = Ring::zero;
        double largest = Ring::zero;
        for (const auto& pattern : copying.patterns) {
            const auto at = pattern.offsets;
            for (const auto& place : copying.places) {
                const double* from = buffer + LANES * place.second;
                double* to = block + place.first;
                for (size_t lane = 0; lane < LANES; lane += W) top = Maxima::plus(top, Register::load(from + lane));
                if (job.sums_lanes)
                    for (int lane = pattern.repeated; lane < LANES; ++lane)
                        largest = std::max(largest, to[at[lane]] = Ring::plus(to[at[lane]], from[lane]));
                else if (pattern.in_a_row) std::memcpy(to + at[0], from, LANES * sizeof(double));
                else for (int lane = 0; lane < LANES; ++lane) to[at[lane]] = from[lane];
            }
            buffer += LANES * copying.slots;
        }
        top = Maxima::plus(top, Register::filled(largest));
    }

    // M rows by N columns, held in registers.
    template <int M, int N>
    RELAC_INLINE void patch(const double* a, const double* b, double* c, bool fresh) {
        const int64_t depth = LANES * extent[SUMMED], width = LANES * extent[COLUMNS];
        const auto term = [&](int i, int64_t k) RELAC_INLINED {
            return Ring::times(Register::load(a + i / N * depth + k), Register::load(b + i % N * depth + k));
        };
        for (size_t lane = 0; lane < LANES; lane += W) {
            Register sums[M * N];
#pragma GCC unroll 16
            for (int i = 0; i < M * N; ++i) sums[i] = term(i, lane);
            for (int64_t k = lane + LANES; k < depth; k += LANES)
#pragma GCC unroll 16
                for (int i = 0; i < M * N; ++i) sums[i] = Ring::plus(sums[i], term(i, k));
#pragma GCC unroll 16
            for (int i = 0; i < M * N; ++i) {
                double* to = c + i / N * width + i % N * LANES + lane;
                if (fresh) sums[i].store(to);
                else Ring::plus(Register::load(to), sums[i]).store(to);
            }
        }
    }

    template <int M>
    RELAC_INLINE void strip(const double* a, const double* b, double* c, bool fresh) {
        const int64_t depth = LANES * extent[SUMMED];
        int64_t n = 0;
        for (; n + PATCH <= extent[COLUMNS]; n += PATCH) patch<M, PATCH>(a, b + n * depth, c + n * LANES, fresh);
        for (; n < extent[COLUMNS]; ++n) patch<M, 1>(a, b + n * depth, c + n * LANES, fresh);
    }

    RELAC_INLINE void multiply(bool fresh) {
        const int64_t rows = extent[ROWS], depth = LANES * extent[SUMMED], width = LANES * extent[COLUMNS];
        double* c = buffers[C];
        for (int64_t vector = 0; vector < job.tiling.vectors(); ++vector) {
            const double* a = buffers[A] + job.tiling.in_lanes[A] * vector * LANES * job.copying[A].slots;
            const double* b = buffers[B] + job.tiling.in_lanes[B] * vector * LANES * job.copying[B].slots;
            for (int64_t left = extent[SHARED]; left--; b += extent[COLUMNS] * depth) {
                int64_t m = 0;
                for (; m + 4 <= rows; m += 4, a += 4 * depth, c += 4 * width) strip<4>(a, b, c, fresh);
                for (; m < rows; ++m, a += depth, c += width) strip<1>(a, b, c, fresh);
            }
        }
    }
};

}  // namespace relac::dense
