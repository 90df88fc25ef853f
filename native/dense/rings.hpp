// The arithmetic of blocks, on vectors of LANES numbers.
#pragma once

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#include "dense/tiling.hpp"
#include "passes/numbers.hpp"

namespace relac::dense {

// As many lanes as one of the processor's registers holds.
template <size_t W>
struct Part {
    using Floats = typename circuits::Lanes<W>::Floats;
    Floats lanes;

    template <class Lane, size_t... I>
    static RELAC_INLINE Part of(const Lane& lane, std::index_sequence<I...>) { return {Floats{lane(I)...}}; }
    template <class Lane>
    static RELAC_INLINE Part of(const Lane& lane) { return of(lane, std::make_index_sequence<W>{}); }
    static RELAC_INLINE Part filled(double x) { return of([&](size_t) RELAC_INLINED { return x; }); }
    static RELAC_INLINE Part load(const double* from) { return {*reinterpret_cast<const Floats*>(from)}; }
    RELAC_INLINE void store(double* to) const { *reinterpret_cast<Floats*>(to) = lanes; }
};

struct Sums {
    static constexpr double zero = 0;
    static double plus(double x, double y) { return x + y; }
    template <class T> static RELAC_INLINE T plus(const T& x, const T& y) { return {x.lanes + y.lanes}; }
    template <class T> static RELAC_INLINE T times(const T& x, const T& y) { return {x.lanes * y.lanes}; }
};

// The other two work on logarithms to base 2.
struct Maxima {
    static constexpr double zero = -INFINITY;
    static double plus(double x, double y) { return std::max(x, y); }
    template <class T>
    static RELAC_INLINE T plus(const T& x, const T& y) { return {x.lanes > y.lanes ? x.lanes : y.lanes}; }
    template <class T> static RELAC_INLINE T times(const T& x, const T& y) { return {x.lanes + y.lanes}; }
};

struct LogSums : Maxima {
    static double plus(double x, double y) {
        const double top = std::max(x, y), gap = std::min(x, y) - top;
        return gap > -64 ? top + std::log2(1 + std::exp2(gap)) : top;
    }
    template <class T>
    static RELAC_INLINE T plus(const T& x, const T& y) {
        return T::of([&](size_t lane) { return plus(x.lanes[lane], y.lanes[lane]); });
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

}  // namespace relac::dense
