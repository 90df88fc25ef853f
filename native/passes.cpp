// Runs the passes over many evidence sets: picks the lanes, shares blocks among threads, and keeps their memory.
#include "passes.hpp"

#include <sys/mman.h>

#include <atomic>
#include <cfenv>
#include <chrono>
#include <cstdlib>
#include <exception>
#include <system_error>
#include <thread>

#include "binding.hpp"

namespace relac::circuits {
namespace {

// A thread takes as long to start as this many operands take to run.
constexpr size_t THREAD_OPERANDS = 1 << 16;
constexpr size_t HUGE_PAGE = 1 << 21, CACHE_LINE = 64;
constexpr auto POLL_PERIOD = std::chrono::milliseconds(50);

class Memory {
public:
    void* at_least(size_t bytes) {
        if (bytes <= size) return data.get();
        const size_t alignment = bytes >= HUGE_PAGE / 4 ? HUGE_PAGE : CACHE_LINE;
        const size_t rounded = (bytes + alignment - 1) / alignment * alignment;
        size = 0;
        data.reset();
        data.reset(std::aligned_alloc(alignment, rounded));
        if (!data) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
        if (alignment == HUGE_PAGE) madvise(data.get(), rounded, MADV_HUGEPAGE);
#endif
        size = rounded;
        return data.get();
    }

private:
    std::unique_ptr<void, void (*)(void*)> data{nullptr, std::free};
    size_t size = 0;
};

// Kept between calls, one Memory a thread. Unless one set alone needs more, they hold at most `budget` bytes of
// plain numbers, or twice that of wide ones.
struct Scratch {
    size_t budget;
    std::vector<Memory> memories;
};

// Says whether to go on with a block. The calling thread also polls.
struct Proceed {
    const std::atomic<bool>& stopped;
    const Poll* poll;
    bool plain = true;
    std::chrono::steady_clock::time_point polled = std::chrono::steady_clock::now();

    __attribute__((noinline)) bool operator()() {
        constexpr int out_of_range = FE_UNDERFLOW | FE_OVERFLOW;
        if (stopped.load(std::memory_order_relaxed) || (plain && std::fetestexcept(out_of_range))) return false;
        if (poll && std::chrono::steady_clock::now() - polled > POLL_PERIOD) {
            (*poll)();
            polled = std::chrono::steady_clock::now();
            std::feclearexcept(FE_ALL_EXCEPT);
        }
        return true;
    }
};

template <size_t N>
RELAC_INLINE void run_block(const Sweep& sweep, size_t first, Memory& memory, Proceed& proceed) {
    const size_t numbers = 2 * sweep.program.slots;
    if (std::fetestexcept(FE_UNDERFLOW | FE_OVERFLOW)) std::feclearexcept(FE_ALL_EXCEPT);
    proceed.plain = true;
    if (Block<Plain<N>>(sweep, first, memory.at_least(numbers * sizeof(Plain<N>))).run(proceed)) return;
    proceed.plain = false;
    if (proceed()) Block<Wide<N>>(sweep, first, memory.at_least(numbers * sizeof(Wide<N>))).run(proceed);
}

using Kernel = void (*)(const Sweep&, size_t, Memory&, Proceed&);

#ifdef __x86_64__
__attribute__((target("avx2"))) void run_avx2(const Sweep& sweep, size_t first, Memory& memory, Proceed& proceed) {
    run_block<4>(sweep, first, memory, proceed);
}

__attribute__((target("avx512f"))) void run_avx512(const Sweep& sweep, size_t first, Memory& memory, Proceed& proceed) {
    run_block<8>(sweep, first, memory, proceed);
}
#endif

// The widest kernel that this processor has, up to `lanes`.
std::pair<Kernel, size_t> kernel_for(size_t lanes) {
#ifdef __x86_64__
    if (lanes >= 8 && __builtin_cpu_supports("avx512f")) return {run_avx512, 8};
    if (lanes >= 4 && __builtin_cpu_supports("avx2")) return {run_avx2, 4};
#endif
    if (lanes >= 2) return {run_block<2>, 2};
    return {run_block<1>, 1};
}

void run_threads(const Sweep& sweep, Kernel kernel, size_t lanes, Span<Memory> memories, const Poll& poll) {
    std::atomic<size_t> next{0};
    std::atomic<bool> stopped{false};
    std::exception_ptr failure;
    const auto work = [&](size_t thread) {
        try {
            Proceed proceed{stopped, thread ? nullptr : &poll};
            for (size_t first; !stopped && (first = next.fetch_add(lanes)) < sweep.sets.count;)
                kernel(sweep, first, memories[thread], proceed);
        } catch (...) {
            // A pending Python exception must be the one that is reported.
            if (!stopped.exchange(true) && thread) failure = std::current_exception();
            if (!thread) throw;
        }
    };
    {
        struct Helpers : std::vector<std::thread> {
            ~Helpers() {
                for (std::thread& helper : *this) helper.join();
            }
        } helpers;
        helpers.reserve(memories.size - 1);
        try {
            while (helpers.size() + 1 < memories.size) helpers.emplace_back(work, helpers.size() + 1);
        } catch (const std::system_error&) {
            // The threads that did start take all the blocks.
        }
        work(0);
    }
    if (failure) std::rethrow_exception(failure);
}

void check(const Sweep& sweep) {
    const auto& starts = sweep.program.state_starts;
    const size_t count = sweep.sets.checked(starts.size() - 1, starts.back()).count;
    size_t columns = 0;
    for (const size_t variable : sweep.reported) {
        require(variable < starts.size() - 1, "a reported variable is out of range");
        columns += starts[variable + 1] - starts[variable];
    }
    for (const size_t leaf : sweep.leaves) require(leaf < sweep.program.inputs, "a leaf is not an input");
    require(sweep.exponents.size == count && sweep.marginals.size == count * columns &&
                sweep.derivatives.size == count * sweep.leaves.size,
            "the results do not fit their arrays");
}

std::shared_ptr<Scratch> make_scratch(size_t budget) { return std::make_shared<Scratch>(Scratch{budget, {}}); }

void run_passes(std::shared_ptr<Program> program, std::shared_ptr<Scratch> scratch, Span<const int32_t> states,
                Span<const int32_t> soft_leaves, Span<const double> likelihoods, Span<const int32_t> reported,
                Span<const int32_t> leaves, Span<double> mantissas, Span<int64_t> exponents, Span<double> marginals,
                Span<double> derivatives, size_t threads, size_t max_lanes, Poll poll) {
    const size_t count = mantissas.size;
    const Sweep sweep{
        *program, {count, states, soft_leaves, likelihoods}, reported, leaves, mantissas, exponents, marginals, derivatives};
    check(sweep);
    const size_t affordable = scratch->budget / (2 * sizeof(double) * program->slots);
    const size_t worthwhile = count * (program->operands.size() + program->slots) / (max_lanes * THREAD_OPERANDS);
    threads = std::max<size_t>(1, std::min({threads, count, affordable, worthwhile}));
    const size_t share = (count + threads - 1) / threads;
    // A block may be up to half empty.
    const auto [kernel, lanes] = kernel_for(std::min({max_lanes, affordable / threads, 2 * share - 1}));
    threads = std::max<size_t>(1, std::min(threads, (count + lanes - 1) / lanes));
    if (scratch->memories.size() < threads) scratch->memories.resize(threads);
    run_threads(sweep, kernel, lanes, {scratch->memories.data(), threads}, poll);
}

}  // namespace

RELAC_EXPORT(make_scratch);
RELAC_EXPORT(run_passes);

}  // namespace relac::circuits
