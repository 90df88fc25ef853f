// The numbers that the passes run on, with one evidence set in each SIMD lane.
//
// Plain and Wide round alike, so an answer does not depend on which of them computed it, nor on the other lanes.
// In both, zero is all zero bits.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>

// All arithmetic is inlined into a function compiled for one instruction set, so no vector is ever passed. The address
// sanitizer takes minutes to instrument that, so under it nothing is inlined, and every number of lanes is
// compiled for the default set.
#pragma GCC diagnostic ignored "-Wpsabi"
#ifdef __SANITIZE_ADDRESS__
#define RELAC_INLINING false
#define RELAC_INLINED
#define RELAC_INLINE __attribute__((noinline))
#else
#define RELAC_INLINING true
#define RELAC_INLINED __attribute__((always_inline))
#define RELAC_INLINE inline RELAC_INLINED
#endif

#if defined(__x86_64__) && RELAC_INLINING
#include <immintrin.h>
#endif

namespace relac::circuits {

// Of a double's exponent.
constexpr uint64_t BIAS = 1023;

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

// What depends on the instruction set that has N lanes. `run` gives an inlined lambda a function of its own, compiled
// for that set. `fill` sets every lane, and `nonzero` has a bit for each lane.
template <size_t N>
struct Target {
    using Floats = typename Lanes<N>::Floats;

    template <class Action>
    __attribute__((noinline)) static void run(const Action& action) { action(); }
    static void fill(Floats& x, double all) { x = all - Floats{}; }
    static unsigned nonzero(const Floats& x) {
        const auto bits = __builtin_bit_cast(typename Lanes<N>::Bits, x) << 1;
        if constexpr (N == 1) return bits != 0;
        else {
            unsigned found = 0;
            for (size_t lane = 0; lane < N; ++lane) found |= (bits[lane] != 0) << lane;
            return found;
        }
    }
};

#if defined(__x86_64__) && RELAC_INLINING
template <>
struct Target<4> {
    using Floats = Lanes<4>::Floats;

    template <class Action>
    __attribute__((target("avx2"), flatten)) static void run(const Action& action) { action(); }
    __attribute__((target("avx2"))) static void fill(Floats& x, double all) { x = _mm256_set1_pd(all); }
    __attribute__((target("avx2"))) static unsigned nonzero(const Floats& x) {
        return _mm256_movemask_pd(_mm256_cmp_pd(x, _mm256_setzero_pd(), _CMP_NEQ_UQ));
    }
};

template <>
struct Target<8> {
    using Floats = Lanes<8>::Floats;

    template <class Action>
    __attribute__((target("avx512f"), flatten)) static void run(const Action& action) { action(); }
    __attribute__((target("avx512f"))) static void fill(Floats& x, double all) { x = _mm512_set1_pd(all); }
    __attribute__((target("avx512f"))) static unsigned nonzero(const Floats& x) {
        return _mm512_cmp_pd_mask(x, _mm512_setzero_pd(), _CMP_NEQ_UQ);
    }
};
#endif

// mantissa * 2 ** exponent, as frexp gives them.
struct Scaled {
    double mantissa;
    int64_t exponent;
};

template <size_t N>
struct Plain {
    using Floats = typename Lanes<N>::Floats;
    using Bits = typename Lanes<N>::Bits;
    static constexpr size_t lanes = N;
    static constexpr bool wide = false;
    Floats value;

    static RELAC_INLINE Plain of(double all) {
        Plain filled;
        Target<N>::fill(filled.value, all);
        return filled;
    }
    static RELAC_INLINE Plain bit(const Bits& each) { return {__builtin_bit_cast(Floats, -each & (BIAS << 52))}; }
    static RELAC_INLINE Plain load(const double* each) {
        Plain loaded;
        std::memcpy(&loaded, each, sizeof loaded);
        return loaded;
    }
    RELAC_INLINE unsigned nonzero() const { return Target<N>::nonzero(value); }
    RELAC_INLINE Plain operator*(const Plain& other) const { return {value * other.value}; }
    RELAC_INLINE Plain operator+(const Plain& other) const { return {value + other.value}; }
    // Zero over zero is zero.
    RELAC_INLINE Plain over(const Plain& other) const {
        const Bits bits = __builtin_bit_cast(Bits, other.value);
        const Bits zero = ((bits << 1 >> 1) - 1) >> 63;
        return {value / (other.value + bit(zero).value)};
    }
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

// A mantissa in [1, 2) and a 64-bit exponent, stored plus OFFSET. A number whose exponent passes LIMIT becomes NaN.
// Masks are made from sign bits: compilers turn comparisons of generic vectors into scalar code.
template <size_t N>
struct Wide {
    using Floats = typename Lanes<N>::Floats;
    using Bits = typename Lanes<N>::Bits;
    static constexpr size_t lanes = N;
    static constexpr bool wide = true;
    static constexpr uint64_t FRACTION = (1ull << 52) - 1, LIMIT = (1ull << 61) - 1;
    static constexpr uint64_t NAN_BITS = 0x7FF8ull << 48, OFFSET = 1ull << 62;
    // A mantissa can be scaled by 2 to this power, either way, and stay a normal double.
    static constexpr uint64_t SHIFT = 1000;
    Floats mantissa;
    Bits exponent;

    static RELAC_INLINE Wide of(double all) { return lift(Plain<N>::of(all).value); }
    static RELAC_INLINE Wide bit(const Bits& each) { return {Plain<N>::bit(each).value, -each & OFFSET}; }
    static RELAC_INLINE Wide load(const double* each) { return lift(Plain<N>::load(each).value); }
    RELAC_INLINE unsigned nonzero() const { return Target<N>::nonzero(mantissa); }
    RELAC_INLINE Wide operator*(const Wide& other) const {
        return normalised(mantissa * other.mantissa, exponent + other.exponent - 2 * OFFSET);
    }
    RELAC_INLINE Wide operator+(const Wide& other) const {
        const Bits top = greater(exponent, other.exponent);
        const Floats sum = mantissa * power(exponent - top) + other.mantissa * power(other.exponent - top);
        return normalised(sum, top - OFFSET);
    }
    RELAC_INLINE Wide over(const Wide& other) const {
        return normalised(Plain<N>{mantissa}.over({other.mantissa}).value, exponent - other.exponent);
    }
    RELAC_INLINE void divide(const Wide& divisor, double* each) const {
        // In two steps, to reach from the subnormal numbers to infinity.
        const Bits shift = exponent - divisor.exponent, first = capped(greater(shift, Bits{} - SHIFT));
        const Floats ratio = mantissa / divisor.mantissa * power(first) * power(capped(shift - first));
        std::memcpy(each, &ratio, sizeof ratio);
    }
    RELAC_INLINE Scaled lane(size_t at) const {
        const double own = reinterpret_cast<const double*>(&mantissa)[at];
        const int64_t power = reinterpret_cast<const uint64_t*>(&exponent)[at] - OFFSET;
        return {own / 2, own > 0 ? power + 1 : 0};
    }

private:
    static RELAC_INLINE Bits bits_of(const Floats& x) { return __builtin_bit_cast(Bits, x); }
    static RELAC_INLINE Floats floats_of(const Bits& x) { return __builtin_bit_cast(Floats, x); }
    static RELAC_INLINE Bits negative(const Bits& x) { return -(x >> 63); }
    static RELAC_INLINE Bits select(const Bits& mask, const Bits& a, const Bits& b) { return (mask & a) | (~mask & b); }
    static RELAC_INLINE Bits greater(const Bits& a, const Bits& b) { return select(negative(a - b), b, a); }
    static RELAC_INLINE Bits capped(const Bits& x) { return -greater(-x, Bits{} - SHIFT); }
    static RELAC_INLINE Floats power(const Bits& x) { return floats_of((greater(x, Bits{} - SHIFT) + BIAS) << 52); }

    static RELAC_INLINE Wide lift(const Floats& x) {
        const Bits boost = negative((bits_of(x) >> 52) - 1) & 64;  // for subnormal numbers
        return normalised(x * floats_of((boost + BIAS) << 52), -boost);
    }
    static RELAC_INLINE Wide normalised(const Floats& x, const Bits& shift) {
        const Bits bits = bits_of(x), field = bits >> 52, total = shift + field - BIAS;
        const Bits regular = negative(-field & (field - 2047)), outside = negative((LIMIT - total) | (LIMIT + total));
        const Bits fraction = (bits & FRACTION) | (BIAS << 52) | (outside & NAN_BITS);
        return {floats_of(select(regular, fraction, bits)), regular & ~outside & (total + OFFSET)};
    }
};

}  // namespace relac::circuits
