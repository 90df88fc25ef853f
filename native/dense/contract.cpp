// Multiplies two blocks and sums axes out, tile by tile, on threads.
#include <atomic>
#include <cfenv>
#include <memory>
#include <system_error>
#include <thread>

#include "binding.hpp"
#include "dense/tiling.hpp"
#include "graph.hpp"
#include "passes/numbers.hpp"

namespace relac::dense {
namespace {

using Vector = circuits::Lanes<LANES>::Floats;

// In vector multiplications: what a thread takes at a time, and the work between two polls.
constexpr int64_t SHARE = 1 << 15, POLL_WORK = 1 << 22;
// A long sum into a small block is cut into at least this many parts, however many threads there are.
constexpr int64_t PARTS = 8;

struct Sums {
    static constexpr double zero = 0;
    template <class T> static RELAC_INLINE T times(const T& x, const T& y) { return x * y; }
    template <class T> static RELAC_INLINE T plus(const T& x, const T& y) { return x + y; }
};

// The other two work on logarithms to base 2.
struct Maxima {
    static constexpr double zero = -INFINITY;
    template <class T> static RELAC_INLINE T times(const T& x, const T& y) { return x + y; }
    template <class T> static RELAC_INLINE T plus(const T& x, const T& y) { return x > y ? x : y; }
};

struct LogSums : Maxima {
    static double plus(double x, double y) {
        const double top = std::max(x, y), gap = std::min(x, y) - top;
        return gap > -64 ? top + std::log2(1 + std::exp2(gap)) : top;
    }
    static RELAC_INLINE Vector plus(const Vector& x, const Vector& y) {
        Vector sum{};
        for (int lane = 0; lane < LANES; ++lane) sum[lane] = plus(x[lane], y[lane]);
        return sum;
    }
};

// While it lives, this thread's results that underflow become zero, since subnormal numbers are very slow.
struct Flushing {
#ifdef __x86_64__
    const unsigned before = _mm_getcsr();
    explicit Flushing(bool on) { _MM_SET_FLUSH_ZERO_MODE(on ? _MM_FLUSH_ZERO_ON : _MM_FLUSH_ZERO_OFF); }
    ~Flushing() { _mm_setcsr(before); }
#else
    explicit Flushing(bool) {}
#endif
};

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

template <class Ring>
class Worker {
public:
    explicit Worker(Job& job) : job(job), extent(job.tiling.extent) {
        const Tiling& tiling = job.tiling;
        memory.reset(new double[LANES * (tiling.tile(A) + tiling.tile(B) + tiling.tile(C) + 1)]);
        buffers[A] = reinterpret_cast<Vector*>((reinterpret_cast<uintptr_t>(memory.get()) + 63) & ~uintptr_t{63});
        buffers[B] = buffers[A] + tiling.tile(A), buffers[C] = buffers[B] + tiling.tile(B);
    }

    // Takes tiles until none is left, and returns the largest entry that it made.
    RELAC_INLINE double run(const Poll* poll) {
        const int64_t work = job.tiling.tile(C) * extent[SUMMED];
        const int64_t turns = job.terms * std::max<int64_t>(1, SHARE / work / job.terms);
        Vector top = filled(Ring::zero);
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
        for (int lane = 0; lane < LANES; ++lane) largest = std::max(largest, top[lane]);
        return largest;
    }

private:
    Job& job;
    const std::array<int64_t, 6> extent;
    std::unique_ptr<double[]> memory;
    Vector* buffers[3];

    static RELAC_INLINE Vector filled(double x) { return Vector{x, x, x, x, x, x, x, x}; }

    void check_range() {
        if (Ring::zero == 0 && std::fetestexcept(FE_UNDERFLOW)) job.underflowed = true;
    }

    RELAC_INLINE void pack(Operand x, int64_t base) {
        const Vector scale = filled(job.scales[x]);
        const Copying& copying = job.copying[x];
        const double* block = job.operands[x] + base;
        Vector* to = buffers[x];
        for (const auto& pattern : copying.patterns) {
            const auto o = pattern.offsets;
            const auto each = [&](auto load) RELAC_INLINED {
                for (const auto& [offset, slot] : copying.places) to[slot] = Ring::times(load(block + offset), scale);
            };
            if (pattern.in_a_row) each([&](const double* p) RELAC_INLINED { return *reinterpret_cast<const Vector*>(p + o[0]); });
            else if (pattern.equal) each([&](const double* p) RELAC_INLINED { return filled(p[o[0]]); });
            else each([&](const double* p) RELAC_INLINED {
                return Vector{p[o[0]], p[o[1]], p[o[2]], p[o[3]], p[o[4]], p[o[5]], p[o[6]], p[o[7]]};
            });
            to += copying.slots;
        }
    }

    RELAC_INLINE void unpack(double* block, Vector& top) {
        const Copying& copying = job.copying[C];
        const Vector* from = buffers[C];
        if (job.sums_lanes)
            for (const auto& pattern : copying.patterns)
                for (const auto& place : copying.places)
                    for (const int64_t offset : pattern.offsets) block[place.first + offset] = Ring::zero;
        for (const auto& pattern : copying.patterns) {
            const auto o = pattern.offsets;
            for (const auto& [offset, slot] : copying.places) {
                Vector value = from[slot];
                double* p = block + offset;
                if (job.sums_lanes)
                    for (int lane = pattern.repeated; lane < LANES; ++lane)
                        top[0] = std::max(top[0], p[o[lane]] = Ring::plus(p[o[lane]], from[slot][lane]));
                else if (pattern.in_a_row) *reinterpret_cast<Vector*>(p + o[0]) = value;
                else for (int lane = 0; lane < LANES; ++lane) p[o[lane]] = from[slot][lane];
                top = Maxima::plus(top, value);
            }
            from += copying.slots;
        }
    }

    // M rows by N columns, held in registers.
    template <int M, int N>
    RELAC_INLINE void patch(const Vector* a, const Vector* b, Vector* c, bool fresh) {
        const int64_t depth = extent[SUMMED], width = extent[COLUMNS];
        Vector sums[M * N];
#pragma GCC unroll 16
        for (int i = 0; i < M * N; ++i) sums[i] = Ring::times(a[i / N * depth], b[i % N * depth]);
        for (int64_t k = 1; k < depth; ++k)
#pragma GCC unroll 16
            for (int i = 0; i < M * N; ++i)
                sums[i] = Ring::plus(sums[i], Ring::times(a[i / N * depth + k], b[i % N * depth + k]));
#pragma GCC unroll 16
        for (int i = 0; i < M * N; ++i) {
            Vector& to = c[i / N * width + i % N];
            if (fresh) to = sums[i];
            else to = Ring::plus(to, sums[i]);
        }
    }

    template <int M>
    RELAC_INLINE void strip(const Vector* a, const Vector* b, Vector* c, bool fresh) {
        int64_t n = 0;
        for (; n + 4 <= extent[COLUMNS]; n += 4) patch<M, 4>(a, b + n * extent[SUMMED], c + n, fresh);
        for (; n < extent[COLUMNS]; ++n) patch<M, 1>(a, b + n * extent[SUMMED], c + n, fresh);
    }

    RELAC_INLINE void multiply(bool fresh) {
        const int64_t rows = extent[ROWS], depth = extent[SUMMED], width = extent[COLUMNS];
        Vector* c = buffers[C];
        for (int64_t vector = 0; vector < job.tiling.vectors(); ++vector) {
            const Vector* a = buffers[A] + job.tiling.in_lanes[A] * vector * job.copying[A].slots;
            const Vector* b = buffers[B] + job.tiling.in_lanes[B] * vector * job.copying[B].slots;
            for (int64_t left = extent[SHARED]; left--; b += width * depth) {
                int64_t m = 0;
                for (; m + 4 <= rows; m += 4, a += 4 * depth, c += 4 * width) strip<4>(a, b, c, fresh);
                for (; m < rows; ++m, a += depth, c += width) strip<1>(a, b, c, fresh);
            }
        }
    }
};

template <class Ring>
double work(Worker<Ring>& worker, const Poll* poll) {
    double top;
    const auto action = [&]() RELAC_INLINED { top = worker.run(poll); };
#ifdef __x86_64__
    if constexpr (!std::is_same_v<Ring, LogSums>) {
        if (__builtin_cpu_supports("avx512f")) return circuits::Target<8>::run(action), top;
        if (__builtin_cpu_supports("avx2")) return circuits::Target<4>::run(action), top;
    }
#endif
    return action(), top;
}

template <class Ring>
double run(Job& job, Span<double> result, size_t threads, const Poll& poll) {
    const Tiling& tiling = job.tiling;
    const double shares = tiling.cost() / SHARE;
    for (const Axis& axis : tiling.axes) {
        if (axis.group == OUTSIDE) job.loops.push_back(axis), job.terms *= axis.stride[C] ? 1 : axis.size;
        job.sums_lanes |= axis.group == LANE && !axis.stride[C];
    }
    const auto rank = [](const Axis& x) { return std::pair(x.stride[C] > 0, x.stride[A] ? x.stride[A] : x.stride[B]); };
    std::stable_sort(job.loops.begin(), job.loops.end(), [&](const Axis& x, const Axis& y) { return rank(x) < rank(y); });
    int64_t parts = 1;
    for (auto axis = job.loops.rbegin(); axis != job.loops.rend() && shares > PARTS; ++axis)
        if (!axis->stride[C] && tiling.extent[OUTSIDE] < PARTS * job.terms && axis->size < PARTS * PARTS)
            axis->stride[C] = parts * result.size, parts *= axis->size, job.terms /= axis->size;
    std::stable_partition(job.loops.begin(), job.loops.end(), [](const Axis& axis) { return !axis.stride[C]; });
    std::vector<double> partial(parts > 1 ? parts * result.size : 0);
    if (parts > 1) job.result = partial.data();

    threads = std::max(1.0, std::min<double>(threads, shares / PARTS));
    std::vector<Worker<Ring>> workers;
    while (workers.size() < threads) workers.emplace_back(job);
    std::vector<double> tops(threads, Ring::zero);
    std::vector<std::thread> helpers;
    helpers.reserve(threads);
    std::exception_ptr failure;
    try {
        for (size_t at = 1; at < threads; ++at) helpers.emplace_back([&, at] { tops[at] = work(workers[at], nullptr); });
    } catch (const std::system_error&) {
        // The threads that did start take all the tiles.
    }
    try {
        tops[0] = work(workers[0], &poll);
    } catch (const PythonError&) {
        failure = std::current_exception(), job.stopped = true;
    }
    for (std::thread& helper : helpers) helper.join();
    if (failure) std::rethrow_exception(failure);
    if (parts == 1) return *std::max_element(tops.begin(), tops.end());
    for (size_t at = 0; at < partial.size(); ++at)
        result[at % result.size] = at < result.size ? partial[at] : Ring::plus(result[at % result.size], partial[at]);
    return *std::max_element(result.begin(), result.end());
}

// Fills c, with a and b each scaled first. Returns the largest entry, and whether a number underflowed.
// `ring` is 0 for sums, 1 for sums of logarithms and 2 for their maxima.
std::tuple<double, bool> contract_blocks(int ring, Span<const int64_t> shape, Span<const double> a, Span<const double> b,
                                         Span<double> c, double scale_a, double scale_b, size_t threads, Poll poll) {
    std::array<double, 3> sizes{1, 1, 1};
    double terms = 1;
    circuits::require(shape.size % 4 == 0, "an axis lacks a stride");
    for (size_t at = 0; at < shape.size; terms *= shape[at], at += 4)
        for (const Operand x : {A, B, C}) {
            circuits::require(shape[at] > 0 && shape[at + 1 + x] >= 0, "an axis is empty, or runs backwards");
            sizes[x] += (shape[at] - 1.0) * shape[at + 1 + x];
        }
    circuits::require(sizes[A] == a.size && sizes[B] == b.size && sizes[C] == c.size && terms < 0x1p62,
                      "the blocks do not fit their axes");
    Job job{best_tiling(shape), {a.data, b.data}, {scale_a, scale_b}, c.data};
    const double top = (ring == 0 ? run<Sums> : ring == 1 ? run<LogSums> : run<Maxima>)(job, c, threads, poll);
    return {top, job.underflowed};
}

RELAC_EXPORT(contract_blocks);

}  // namespace
}  // namespace relac::dense
