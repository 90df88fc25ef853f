#include "readout.hpp"

#include <algorithm>
#include <string_view>
#include <unordered_map>

#include "binding.hpp"

namespace relac::circuits {
namespace {

// Returns it with its number of columns. `leaves` are parameter leaves, which only an unfolded program has.
std::tuple<std::shared_ptr<Readout>, size_t> make_readout(std::shared_ptr<Program> program,
                                                          Span<const int32_t> reported, Span<const int32_t> leaves) {
    const auto readout = std::make_shared<Readout>();
    const auto& starts = program->state_starts;
    std::unordered_map<std::string_view, uint32_t> computed(reported.size);
    for (const size_t variable : reported) {
        require(variable < starts.size() - 1, "a reported variable is out of range");
        const uint32_t first = starts[variable], size = starts[variable + 1] - first, column = readout->columns;
        require((readout->columns += size) < MAX_NODES, "there are too many columns");
        const std::string_view key(reinterpret_cast<const char*>(&program->bundles[first]), size * sizeof(uint32_t));
        const auto [twin, is_new] = computed.try_emplace(key, column);
        if (is_new || size == 1) readout->marginals.push_back({first, size, column});
        else
            for (uint32_t state = 0; state < size; state += 2) {
                const uint32_t pair = std::min(state, size - 2);
                readout->copies.push_back({column + pair, twin->second + pair});
            }
    }
    for (const size_t leaf : leaves) {
        const size_t position = leaf - program->bundles.size();
        require(position < program->parameters.size(), "a leaf is not a parameter");
        readout->parameters.push_back(program->first_parameter() + position);
    }
    readout->program = std::move(program);
    return {readout, readout->columns};
}

}  // namespace

RELAC_EXPORT(make_readout);

}  // namespace relac::circuits
