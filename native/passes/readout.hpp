// What to read from a Program's slots after the downward pass.
#pragma once

#include <memory>

#include "program.hpp"

namespace relac::circuits {

// Variables whose indicators have the same bundles have the same marginal, so only the first of them is computed.
struct Readout {
    struct Marginal {
        uint32_t first_indicator, size, column;
    };
    // Of two neighbouring columns.
    struct Copy {
        uint32_t to, from;
    };

    std::shared_ptr<Program> program;
    std::vector<Marginal> marginals;
    std::vector<Copy> copies;
    size_t columns = 0;
    // The slots of the parameters to differentiate by.
    std::vector<uint32_t> parameters;
};

}  // namespace relac::circuits
