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
constexpr size_t MAX_LANES = 8;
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
    const size_t count = sweep.sets.count, share = std::max(lanes, sweep.totals.share);
    std::atomic<size_t> next{0};
    std::atomic<bool> stopped{false};
    std::exception_ptr failure;
    const auto work = [&](size_t thread) {
        try {
            Proceed proceed{stopped, thread ? nullptr : &poll};
            for (size_t first; !stopped && (first = next.fetch_add(share)) < count;)
                for (size_t block = first; !stopped && block < std::min(first + share, count); block += lanes)
                    kernel(sweep, block, memories[thread], proceed);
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

void run_sweep(const Sweep& sweep, Scratch& scratch, size_t threads, size_t max_lanes, const Poll& poll) {
    check(sweep);
    const Program& program = sweep.program;
    const size_t count = sweep.sets.count, affordable = scratch.budget / (2 * sizeof(double) * program.slots);
    const size_t work = program.operands.size() + program.slots + sweep.readout.columns;
    if (sweep.totals.share) threads = std::min(threads, (count + sweep.totals.share - 1) / sweep.totals.share);
    threads = std::max<size_t>(1, std::min({threads, count, affordable, count * work / (max_lanes * THREAD_OPERANDS)}));
    const size_t each = (count + threads - 1) / threads;
    // A block may be up to half empty.
    const auto [kernel, lanes] = kernel_for(std::min({max_lanes, affordable / threads, 2 * each - 1}));
    threads = std::max<size_t>(1, std::min(threads, (count + lanes - 1) / lanes));
    if (scratch.memories.size() < threads) scratch.memories.resize(threads);
    run_threads(sweep, kernel, lanes, {scratch.memories.data(), threads}, poll);
}

std::shared_ptr<Scratch> make_scratch(size_t budget) { return std::make_shared<Scratch>(Scratch{budget, {}}); }

void run_passes(std::shared_ptr<Readout> readout, std::shared_ptr<Scratch> scratch, Span<const int32_t> states,
                Span<const int32_t> soft_leaves, Span<const double> likelihoods, Span<double> mantissas,
                Span<int64_t> exponents, Span<double> marginals, Span<double> derivatives, size_t threads,
                size_t max_lanes, Poll poll) {
    const Program& program = *readout->program;
    const Sets sets{mantissas.size, states, soft_leaves, likelihoods};
    const Span<const double> parameters{program.parameters.data(), program.parameters.size()};
    const Sweep sweep{program, *readout, parameters, sets, mantissas, exponents, marginals, derivatives, {}};
    run_sweep(sweep, *scratch, threads, max_lanes, poll);
}

// Adds to `sums`, as Totals describes. The program must not be folded, and `parameters` stand in for its own.
void sum_passes(std::shared_ptr<Program> program, std::shared_ptr<Scratch> scratch, Span<const int32_t> states,
                Span<const int32_t> soft_leaves, Span<const double> likelihoods, Span<const double> weights,
                Span<const double> parameters, Span<double> mantissas, Span<int64_t> exponents, Span<double> sums,
                size_t share, size_t threads, size_t max_lanes, Poll poll) {
    const size_t count = mantissas.size;
    require(share && share % MAX_LANES == 0, "a share is not whole blocks");
    require(parameters.size == program->parameters.size() && weights.size == count &&
                sums.size == (count + share - 1) / share * parameters.size,
            "the parameters, weights and sums do not match");
    const Sets sets{count, states, soft_leaves, likelihoods};
    const Readout nothing;
    const Sweep sweep{*program, nothing, parameters, sets, mantissas, exponents, {}, {}, {weights, sums, share}};
    run_sweep(sweep, *scratch, threads, max_lanes, poll);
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
RELAC_EXPORT(sum_passes);

}  // namespace relac::circuits
