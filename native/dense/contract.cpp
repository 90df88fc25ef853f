// Multiplies two blocks and sums axes out, tile by tile, on threads.
#include <system_error>
#include <thread>

#include "dense/worker.hpp"
#include "graph.hpp"

namespace relac::dense {
namespace {

// A long sum into a small block is cut into at least this many parts, however many threads there are.
constexpr int64_t PARTS = 8;

template <class Ring, size_t W>
double work_with(Job& job, const Buffers& buffers, const Poll* poll) {
    double top;
    circuits::Target<W>::run([&]() RELAC_INLINED { top = Worker<Ring, W>(job, buffers).run(poll); });
    return top;
}

template <class Ring>
double work(Job& job, const Buffers& buffers, const Poll* poll) {
#if defined(__x86_64__) && RELAC_INLINING
    if constexpr (!std::is_same_v<Ring, LogSums>) {
        if (__builtin_cpu_supports("avx512f")) return work_with<Ring, 8>(job, buffers, poll);
        if (__builtin_cpu_supports("avx2")) return work_with<Ring, 4>(job, buffers, poll);
    }
#endif
    return work_with<Ring, 2>(job, buffers, poll);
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
    std::stable_sort(job.loops.begin(), job.loops.end(), [&](auto& x, auto& y) { return rank(x) < rank(y); });
    int64_t parts = 1;
    for (auto axis = job.loops.rbegin(); axis != job.loops.rend() && shares > PARTS; ++axis)
        if (!axis->stride[C] && tiling.extent[OUTSIDE] < PARTS * job.terms && axis->size < PARTS * PARTS)
            axis->stride[C] = parts * result.size, parts *= axis->size, job.terms /= axis->size;
    std::stable_partition(job.loops.begin(), job.loops.end(), [](const Axis& axis) { return !axis.stride[C]; });
    std::vector<double> partial(parts > 1 ? parts * result.size : 0);
    if (parts > 1) job.result = partial.data();

    threads = std::max(1.0, std::min<double>(threads, shares / PARTS));
    std::vector<Buffers> buffers;
    while (buffers.size() < threads) buffers.emplace_back(tiling);
    std::vector<double> tops(threads, Ring::zero);
    std::vector<std::thread> helpers;
    helpers.reserve(threads);
    std::exception_ptr failure;
    try {
        for (size_t at = 1; at < threads; ++at)
            helpers.emplace_back([&, at] { tops[at] = work<Ring>(job, buffers[at], nullptr); });
    } catch (const std::system_error&) {
        // The threads that did start take all the tiles.
    }
    try {
        tops[0] = work<Ring>(job, buffers[0], &poll);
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
std::tuple<double, bool> contract_blocks(int ring, Span<const int64_t> shape, Span<const double> a,
                                         Span<const double> b, Span<double> c, double scale_a, double scale_b,
                                         size_t threads, Poll poll) {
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
