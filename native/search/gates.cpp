// Structural hashing: merges the variables that are the same function of the same few inputs.
#include <algorithm>

#include "binding.hpp"
#include "hashing.hpp"

namespace relac {
namespace {

// The truth table of each of six inputs.
constexpr uint64_t INPUTS[] = {0xaaaaaaaaaaaaaaaa, 0xcccccccccccccccc, 0xf0f0f0f0f0f0f0f0,
                               0xff00ff00ff00ff00, 0xffff0000ffff0000, 0xffffffff00000000};

// Each function seen so far, made false where all its inputs are, and the literal that computes it.
struct Gates {
    Strings functions;
    std::vector<int32_t> outputs;
};

std::shared_ptr<Gates> start_gates() { return std::make_shared<Gates>(); }

// Goes through the variables from `variable` on, setting the image of each one that is a constant, a literal or an
// earlier gate, and marking it in `merged`. Stops at the first other one that is `suspect`, and returns it.
// The clauses from `firsts[v]` on are those that end in v. The constant true is `images.size`.
size_t merge_gates(std::shared_ptr<Gates> gates, Span<const int64_t> firsts, Span<const int64_t> starts,
                   Span<const int32_t> literals, Span<const uint8_t> suspect, Span<int32_t> images,
                   Span<uint8_t> merged, size_t variable) {
    const int32_t constant = images.size;
    const auto image = [&](int32_t literal) { return literal < 0 ? -images[-literal] : images[literal]; };
    std::vector<int32_t> inputs;
    const auto table_of = [&](int32_t literal) {
        const size_t at = std::find(inputs.begin(), inputs.end(), std::abs(literal)) - inputs.begin();
        return (at < inputs.size() ? INPUTS[at] : ~0ull) ^ (literal < 0 ? ~0ull : 0);
    };
    // The literal that the variable equals, which may be itself.
    const auto resolve = [&]() -> int32_t {
        inputs.clear();
        for (int64_t at = starts[firsts[variable]]; at < starts[firsts[variable + 1]]; ++at) {
            const int32_t input = std::abs(image(literals[at]));
            if (input >= int32_t(variable) || std::count(inputs.begin(), inputs.end(), input)) continue;
            if (inputs.size() == std::size(INPUTS)) return variable;
            inputs.push_back(input);
        }
        std::sort(inputs.begin(), inputs.end());
        uint64_t forced[2] = {};
        for (int64_t clause = firsts[variable]; clause < firsts[variable + 1]; ++clause) {
            uint64_t failing = ~0ull;
            for (int64_t at = starts[clause]; at + 1 < starts[clause + 1]; ++at)
                failing &= ~table_of(image(literals[at]));
            forced[literals[starts[clause + 1] - 1] > 0] |= failing;
        }
        if (forced[0] != ~forced[1]) return variable;
        const int32_t sign = forced[1] & 1 ? -1 : 1;
        const uint64_t table = forced[sign > 0];
        if (!table) return -sign * constant;
        for (size_t at = 0; at < inputs.size(); ++at)
            if (table == INPUTS[at]) return sign * inputs[at];
        inputs.insert(inputs.end(), {int32_t(table), int32_t(table >> 32)});
        const size_t gate = gates->functions.add({reinterpret_cast<const uint8_t*>(inputs.data()), 4 * inputs.size()});
        if (gate == gates->outputs.size()) gates->outputs.push_back(sign * variable);
        return sign * image(gates->outputs[gate]);
    };
    for (; variable < images.size; ++variable) {
        images[variable] = resolve();
        merged[variable] = images[variable] != int32_t(variable);
        if (suspect[variable] && !merged[variable]) break;
    }
    return variable;
}

RELAC_EXPORT(start_gates);
RELAC_EXPORT(merge_gates);

}  // namespace
}  // namespace relac
