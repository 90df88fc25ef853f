// The passes over the graph beneath the block nodes, which has a root for each entry of their tables.
#include <algorithm>
#include <cmath>

#include "binding.hpp"
#include "graph.hpp"
#include "hashing.hpp"

namespace relac::dense {
namespace {

using namespace circuits;

constexpr int32_t ONE = -1;

// mantissa * 2 ** exponent. The mantissa is rescaled only when it strays far from 1, which is seldom.
struct Number {
    double mantissa = 0;
    int64_t exponent = 0;

    static Number of(double mantissa, int64_t exponent = 0) {
        if ((mantissa > 0x1p-300 && mantissa < 0x1p300) || mantissa == 0) return {mantissa, mantissa ? exponent : 0};
        int shift = 0;
        return {std::frexp(mantissa, &shift), exponent + shift};
    }
    double in(int64_t unit) const {
        return unit == exponent ? mantissa : std::ldexp(mantissa, std::clamp<int64_t>(exponent - unit, -4000, 4000));
    }
    Number operator*(Number other) const {
        const int64_t sum = exponent + other.exponent;
        return std::abs(sum) < int64_t{1} << 60 ? of(mantissa * other.mantissa, sum) : Number{NAN};
    }
    Number operator+(Number other) const {
        const int64_t unit = !mantissa || (other.mantissa && other.exponent > exponent) ? other.exponent : exponent;
        return of(in(unit) + other.in(unit), unit);
    }
    bool operator<(Number other) const { return other.mantissa && in(other.exponent) < other.mantissa; }
};

// The value of each node, for one evidence set at a time.
struct Values : std::vector<Number> {
    Graph graph;
    Span<const double> indicators;
    size_t width;

    // `indicators` has a row for each set.
    Values(Graph graph, Span<const double> parameters, Span<const double> indicators, size_t sets)
        : vector(graph.size()), graph(graph), indicators(indicators), width(graph.leaves - parameters.size) {
        require(parameters.size <= graph.leaves && indicators.size == sets * width, "the leaves do not match");
        for (size_t at = 0; at < parameters.size; ++at) (*this)[width + at] = Number::of(parameters[at]);
    }

    void compute(size_t set, bool maximise, const Poll& poll) {
        for (size_t leaf = 0; leaf < width; ++leaf) (*this)[leaf] = Number::of(indicators[set * width + leaf]);
        for (size_t node = graph.leaves; node < graph.size(); ++node) {
            if (!(node & POLL_MASK)) poll();
            const bool product = graph.operation(node) == PRODUCT;
            Number value{double(product)};
            for (const uint32_t child : graph.children(node)) {
                const Number next = (*this)[child];
                value = product ? value * next : maximise ? std::max(value, next) : value + next;
            }
            (*this)[node] = value;
        }
    }
};

// Mantissas and exponents, with the sets fastest.
using Numbers = std::tuple<std::vector<double>, std::vector<int64_t>>;

void read(const std::vector<Number>& from, Span<const int32_t> entries, size_t set, size_t sets, Numbers& to) {
    auto& [mantissas, exponents] = to;
    mantissas.resize(entries.size * sets), exponents.resize(entries.size * sets);
    for (size_t at = 0; at < entries.size; ++at) {
        const Number number = entries[at] >= 0 ? from.at(entries[at]) : Number{double(entries[at] == ONE)};
        mantissas[at * sets + set] = number.mantissa, exponents[at * sets + set] = number.exponent;
    }
}

Numbers entry_values(GRAPH_PARAMETERS, Span<const double> parameters, Span<const double> indicators, size_t sets,
                     Span<const int32_t> entries, bool maximise, Poll poll) {
    Values values(CHECKED_GRAPH, parameters, indicators, sets);
    Numbers result;
    for (size_t set = 0; set < sets; ++set)
        values.compute(set, maximise, poll), read(values, entries, set, sets, result);
    return result;
}

// From the derivatives by `entries` to those by the leaves in `wanted`.
Numbers leaf_derivatives(GRAPH_PARAMETERS, Span<const double> parameters, Span<const double> indicators, size_t sets,
                         Span<const int32_t> entries, Span<const double> mantissas, Span<const int64_t> exponents,
                         Span<const int32_t> wanted, Poll poll) {
    Values values(CHECKED_GRAPH, parameters, indicators, sets);
    require(mantissas.size == entries.size * sets && exponents.size == mantissas.size, "the derivatives do not match");
    Numbers result;
    std::vector<Number> derivatives, before;
    for (size_t set = 0; set < sets; ++set) {
        values.compute(set, false, poll);
        derivatives.assign(values.size(), {});
        const auto add = [&](size_t node, Number more) { derivatives[node] = derivatives.at(node) + more; };
        for (size_t at = 0; at < entries.size; ++at)
            if (entries[at] >= 0) add(entries[at], Number::of(mantissas[at * sets + set], exponents[at * sets + set]));
        for (size_t node = values.size(); node-- > leaves;) {
            const auto children = values.graph.children(node);
            if (values.graph.operation(node) == SUM) {
                for (const uint32_t child : children) add(child, derivatives[node]);
                continue;
            }
            before.assign(1, derivatives[node]);
            for (size_t at = 1; at < children.size; ++at) before.push_back(before.back() * values[children[at - 1]]);
            Number after{1};
            for (size_t at = children.size; at--; after = after * values[children[at]])
                add(children[at], before[at] * after);
        }
        read(derivatives, wanted, set, sets, result);
    }
    return result;
}

// Goes down from each row of `entries` to one indicator of each variable, by the best children or by random ones.
// `keys` seeds each row, and `states` gets the indicators' leaves.
void descend_entries(GRAPH_PARAMETERS, Span<const double> parameters, Span<const double> indicators,
                     Span<const int32_t> entries, Span<const uint64_t> keys, bool maximise, Span<const int32_t> owners,
                     Span<int32_t> states, Poll poll) {
    Values values(CHECKED_GRAPH, parameters, indicators, 1);
    values.compute(0, maximise, poll);
    require(keys.size && owners.size == values.width, "the rows do not match");
    const size_t tables = entries.size / keys.size, variables = states.size / keys.size;
    // Only nodes above an indicator are entered, and decomposability then lets none be entered twice.
    std::vector<bool> open(values.width, true);
    open.resize(values.size());
    for (size_t node = leaves; node < values.size(); ++node)
        for (const uint32_t child : values.graph.children(node)) open[node] = open[node] || open[child];
    std::vector<int32_t> pending;
    for (size_t row = 0, visits = 0; row < keys.size; ++row) {
        pending.assign(entries.data + row * tables, entries.data + (row + 1) * tables);
        while (!pending.empty()) {
            const int32_t node = pending.back();
            pending.pop_back();
            if (!(++visits & POLL_MASK)) poll();
            if (node < 0 || !open.at(node)) continue;
            if (size_t(node) < leaves) {
                require(size_t(owners[node]) < variables, "an indicator has no variable");
                states[row * variables + owners[node]] = node;
                continue;
            }
            const auto children = values.graph.children(node);
            if (values.graph.operation(node) == PRODUCT) {
                pending.insert(pending.end(), children.begin(), children.end());
                continue;
            }
            uint32_t chosen = children[0];
            double left = (mix(keys[row] + mix(node)) >> 11) * 0x1p-53 * values[node].mantissa;
            for (const uint32_t child : children) {
                if (maximise ? values[chosen] < values[child] : left >= 0 && values[child].mantissa) chosen = child;
                left -= values[child].in(values[node].exponent);
            }
            pending.push_back(chosen);
        }
    }
}

RELAC_EXPORT(entry_values);
RELAC_EXPORT(leaf_derivatives);
RELAC_EXPORT(descend_entries);

}  // namespace
}  // namespace relac::dense
