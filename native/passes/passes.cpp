// Runs the passes over many evidence sets: picks the lanes, shares blocks among threads, and keeps their memory.
//
// A block is as many sets as there are SIMD lanes. It is first run in plain doubles, which almost always suffice. The
// processor's flags tell for free whether anything underflowed or overflowed, and then the block is run again in wide
// numbers, at a few times the cost. So a value of zero always means that the evidence is impossible.
#include "passes.hpp"

#include <sys/mman.h>

#include <atomic>
#include <cfenv>
#include <chrono>
#include <climits>
#include <cstdlib>
#include <exception>
#include <system_error>
#include <thread>

#include "binding.hpp"

namespace relac::circuits {
namespace {

// A thread is worth starting for this many operands of full blocks.
constexpr size_t THREAD_OPERANDS = 1 << 15;
constexpr size_t HUGE_PAGE = 1 << 21, PAGE = 1 << 12;
constexpr auto POLL_PERIOD = std::chrono::milliseconds(50);

size_t round_up(size_t size, size_t unit) { return (size + unit - 1) / unit * unit; }

// One thread's values, and what the slots receive in the downward pass.
class Memory {
public:
    // Runs a block, and returns whether it was finished.
    template <class Number, class Proceed>
    bool run(const Sweep& sweep, size_t first, Proceed& proceed) {
        reserve(sweep.program.slots * sizeof(Number));
        Number* values = static_cast<Number*>(data.get());
        clean = false;
        return clean = Block<Number>(sweep, first, values, values + half / sizeof(Number)).run(proceed);
    }

private:
    std::unique_ptr<void, void (*)(void*)> data{nullptr, std::free};
    size_t half = 0;
    // The second half is all zero.
    bool clean = false;

    void reserve(size_t bytes) {
        if (bytes > half) {
            // Half a page apart, a slot's two numbers do not compete for one place in the cache.
            const size_t needed = round_up(bytes, PAGE) + PAGE / 2;
            const size_t alignment = bytes >= HUGE_PAGE / 8 ? HUGE_PAGE : PAGE;
            const size_t total = round_up(2 * needed, alignment);
            half = 0;
            clean = false;
            data.reset();
            data.reset(std::aligned_alloc(alignment, total));
            if (!data) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
            if (alignment == HUGE_PAGE) madvise(data.get(), total, MADV_HUGEPAGE);
#endif
            half = needed;
        }
        if (!clean) std::memset(static_cast<char*>(data.get()) + half, 0, half);
    }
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

    bool operator()() {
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
void run_block(const Sweep& sweep, size_t first, Memory& memory, Proceed& proceed) {
    if (std::fetestexcept(FE_UNDERFLOW | FE_OVERFLOW)) std::feclearexcept(FE_ALL_EXCEPT);
    proceed.plain = true;
    if (memory.run<Plain<N>>(sweep, first, proceed)) return;
    proceed.plain = false;
    if (proceed()) memory.run<Wide<N>>(sweep, first, proceed);
}

using Kernel = void (*)(const Sweep&, size_t, Memory&, Proceed&);

// The widest kernel that this processor has, up to `lanes`.
std::pair<Kernel, size_t> kernel_for(size_t lanes) {
#ifdef __x86_64__
    if (lanes >= 8 && __builtin_cpu_supports("avx512f")) return {run_block<8>, 8};
    if (lanes >= 4 && __builtin_cpu_supports("avx2")) return {run_block<4>, 4};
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
    require(sweep.exponents.size == count && sweep.marginals.size == count * sweep.readout.columns &&
                sweep.derivatives.size == count * sweep.readout.parameters.size(),
            "the results do not fit their arrays");
}

std::shared_ptr<Scratch> make_scratch(size_t budget) { return std::make_shared<Scratch>(Scratch{budget, {}}); }

void run_passes(std::shared_ptr<Readout> readout, std::shared_ptr<Scratch> scratch, Span<const int32_t> states,
                Span<const int32_t> soft_leaves, Span<const double> likelihoods, Span<double> mantissas,
                Span<int64_t> exponents, Span<double> marginals, Span<double> derivatives, size_t threads,
                size_t max_lanes, Poll poll) {
    const Program& program = *readout->program;
    const size_t count = mantissas.size;
    const Sets sets{count, states, soft_leaves, likelihoods};
    const Sweep sweep{program, *readout, sets, mantissas, exponents, marginals, derivatives};
    check(sweep);
    const size_t affordable = scratch->budget / (2 * sizeof(double) * program.slots);
    const size_t work = program.operands.size() + program.slots + readout->columns;
    threads = std::max<size_t>(1, std::min({threads, count, affordable, count * work / (max_lanes * THREAD_OPERANDS)}));
    const size_t share = (count + threads - 1) / threads;
    // A block may be up to half empty.
    const auto [kernel, lanes] = kernel_for(std::min({max_lanes, affordable / threads, 2 * share - 1}));
    threads = std::max<size_t>(1, std::min(threads, (count + lanes - 1) / lanes));
    if (scratch->memories.size() < threads) scratch->memories.resize(threads);
    run_threads(sweep, kernel, lanes, {scratch->memories.data(), threads}, poll);
}

// Each mantissa * 2 ** exponent as a double, then its natural log, which stays right where the double underflows.
void fill_probabilities(Span<const double> mantissas, Span<const int64_t> exponents, Span<double> results) {
    require(exponents.size == mantissas.size && results.size == 2 * mantissas.size, "the arrays do not match");
    for (size_t at = 0; at < mantissas.size; ++at) {
        const double plain = std::ldexp(mantissas[at], std::clamp<int64_t>(exponents[at], INT_MIN, INT_MAX));
        results[at] = plain;
        results[mantissas.size + at] =
            std::isnormal(plain) ? std::log(plain) : std::log(mantissas[at]) + exponents[at] * M_LN2;
    }
}

}  // namespace

RELAC_EXPORT(fill_probabilities);
RELAC_EXPORT(make_scratch);
RELAC_EXPORT(run_passes);

}  // namespace relac::circuits
