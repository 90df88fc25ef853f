// The numbers that the passes run on, with one evidence set in each SIMD lane.
//
// Plain and Wide round alike, so an answer does not depend on which of them computed it, nor on the other lanes.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>

// Everything is inlined into a function compiled for one instruction set, so no vector is ever passed.
#pragma GCC diagnostic ignored "-Wpsabi"
#define RELAC_INLINE inline __attribute__((always_inline))

namespace relac::circuits {

template <size_t N>
struct Lanes {
    typedef double Floats __attribute__((vector_size(8 * N), aligned(8), may_alias));
    typedef uint64_t Bits __attribute__((vector_size(8 * N), aligned(8), may_alias));
};

template <>
struct Lanes<1> {
    using Floats = double;
    using Bits = uint64_t;
};

// mantissa * 2 ** exponent, as frexp gives them.
struct Scaled {
    double mantissa;
    int64_t exponent;
};

template <size_t N>
struct Plain {
    using Floats = typename Lanes<N>::Floats;
    static constexpr size_t lanes = N;
    static constexpr bool wide = false;
    Floats value;

    static RELAC_INLINE Plain of(double all) { return {all - Floats{}}; }
    static RELAC_INLINE Plain load(const double* each) {
        Plain loaded;
        std::memcpy(&loaded, each, sizeof loaded);
        return loaded;
    }
    RELAC_INLINE Plain operator*(const Plain& other) const { return {value * other.value}; }
    RELAC_INLINE Plain operator+(const Plain& other) const { return {value + other.value}; }
    RELAC_INLINE void divide(const Plain& divisor, double* each) const {
        const Floats ratio = value / divisor.value;
        std::memcpy(each, &ratio, sizeof ratio);
    }
    RELAC_INLINE Scaled lane(size_t at) const {
        int exponent;
        const double mantissa = std::frexp(reinterpret_cast<const double*>(&value)[at], &exponent);
        return {mantissa, exponent};
    }
};

// A mantissa in [1, 2) and a 64-bit exponent. A number whose exponent passes LIMIT becomes NaN.
// Masks are made from sign bits: compilers turn comparisons of generic vectors into scalar code.
template <size_t N>
struct Wide {
    using Floats = typename Lanes<N>::Floats;
    using Bits = typename Lanes<N>::Bits;
    static constexpr size_t lanes = N;
    static constexpr bool wide = true;
    static constexpr uint64_t BIAS = 1023, FRACTION = (1ull << 52) - 1, LIMIT = (1ull << 61) - 1;
    static constexpr uint64_t NAN_BITS = 0x7FF8ull << 48, ZERO_EXPONENT = -(1ull << 62);
    Floats mantissa;
    Bits exponent;

    static RELAC_INLINE Wide of(double all) { return lift(all - Floats{}); }
    static RELAC_INLINE Wide load(const double* each) { return lift(Plain<N>::load(each).value); }
    RELAC_INLINE Wide operator*(const Wide& other) const {
        return normalised(mantissa * other.mantissa, exponent + other.exponent);
    }
    RELAC_INLINE Wide operator+(const Wide& other) const {
        const Bits top = greater(exponent, other.exponent);
        return normalised(mantissa * power(exponent - top) + other.mantissa * power(other.exponent - top), top);
    }
    RELAC_INLINE void divide(const Wide& divisor, double* each) const {
        // In two steps, to reach from the subnormal numbers to infinity.
        const Bits shift = exponent - divisor.exponent, first = clamped(shift);
        const Floats ratio = mantissa / divisor.mantissa * power(first) * power(shift - first);
        std::memcpy(each, &ratio, sizeof ratio);
    }
    RELAC_INLINE Scaled lane(size_t at) const {
        const double own = reinterpret_cast<const double*>(&mantissa)[at];
        return {own / 2, own > 0 ? static_cast<int64_t>(reinterpret_cast<const uint64_t*>(&exponent)[at] + 1) : 0};
    }

private:
    static RELAC_INLINE Bits bits_of(const Floats& x) { return __builtin_bit_cast(Bits, x); }
    static RELAC_INLINE Floats floats_of(const Bits& x) { return __builtin_bit_cast(Floats, x); }
    static RELAC_INLINE Bits negative(const Bits& x) { return -(x >> 63); }
    static RELAC_INLINE Bits select(const Bits& mask, const Bits& a, const Bits& b) { return (mask & a) | (~mask & b); }
    static RELAC_INLINE Bits greater(const Bits& a, const Bits& b) { return select(negative(a - b), b, a); }
    static RELAC_INLINE Bits clamped(const Bits& x) { return -greater(-greater(x, Bits{} - 1000), Bits{} - 1000); }
    static RELAC_INLINE Floats power(const Bits& x) { return floats_of((clamped(x) + BIAS) << 52); }

    static RELAC_INLINE Wide lift(const Floats& x) {
        const Bits boost = negative((bits_of(x) >> 52) - 1) & 64;  // for subnormal numbers
        return normalised(x * floats_of((boost + BIAS) << 52), -boost);
    }
    static RELAC_INLINE Wide normalised(const Floats& x, const Bits& shift) {
        const Bits bits = bits_of(x), field = bits >> 52, total = shift + field - BIAS;
        const Bits regular = negative(-field & (field - 2047)), outside = negative((LIMIT - total) | (LIMIT + total));
        const Bits fraction = (bits & FRACTION) | (BIAS << 52) | (outside & NAN_BITS);
        return {floats_of(select(regular, fraction, bits)), select(regular & ~outside, total, Bits{} + ZERO_EXPONENT)};
    }
};

}  // namespace relac::circuits
