// Writes rows of answers as text, and picks each variable's most probable state.
#include <algorithm>
#include <charconv>
#include <cmath>

#include "binding.hpp"

namespace relac {
namespace {

// The shortest text that reads back as the same double, with a point or exponent so that it reads back as a float.
char* write_number(char* out, double value) {
    if (value == 0 || value == 1) return std::copy_n(value == 0 ? "0.0" : "1.0", 3, out);
    char* end = std::to_chars(out, out + 28, value).ptr;
    return value != std::trunc(value) || std::find(out, end, 'e') != end ? end : std::copy_n(".0", 2, end);
}

// Writes the `columns` of each row of `values`, between the first `columns.size + 1` words. Where `first_words` is -1
// a value is a number, and elsewhere it counts words from that one. One that is not finite is written as word `missing`.
// Returns the text and where each row starts.
auto write_rows(Span<const double> values, int64_t rows, Span<const int64_t> columns, Span<const int64_t> first_words,
                Span<const uint8_t> quoted, Span<const uint8_t> words, Span<const int64_t> word_starts, int64_t missing) {
    std::vector<uint8_t> text;
    text.reserve(rows * (word_starts[columns.size + 1] + columns.size * 22));
    std::vector<int64_t> starts{0};
    const auto write_word = [&](size_t word, bool in_quotes = false) {
        if (in_quotes) text.push_back('"');
        text.insert(text.end(), words.data + word_starts[word], words.data + word_starts[word + 1]);
        if (in_quotes) text.push_back('"');
    };
    for (int64_t row = 0; row < rows; ++row) {
        const double* own = values.data + row * (values.size / rows);
        for (size_t at = 0; at < columns.size; ++at) {
            write_word(at);
            const double value = own[columns[at]];
            char digits[32];
            if (!std::isfinite(value)) write_word(missing);
            else if (first_words[at] >= 0) write_word(first_words[at] + static_cast<int64_t>(value), quoted[at]);
            else text.insert(text.end(), digits, write_number(digits, value));
        }
        write_word(columns.size);
        starts.push_back(static_cast<int64_t>(text.size()));
    }
    return std::make_tuple(std::move(text), std::move(starts));
}

// Variable v has the columns from starts[v] of each row. The first of equals wins, and a row of NaN gives NaN.
void best_states(Span<const double> marginals, Span<const int64_t> starts, Span<double> best) {
    const size_t variables = starts.size - 1;
    const double* row = marginals.data;
    for (double* out = best.data; out < best.data + best.size; row += starts[variables]) {
        for (size_t variable = 0; variable < variables; ++variable) {
            const double* own = row + starts[variable];
            double most = own[0];
            int64_t winner = 0;
            for (int64_t state = 1; state < starts[variable + 1] - starts[variable]; ++state) {
                winner += (own[state] > most) * (state - winner);
                most = std::max(most, own[state]);
            }
            *out++ = std::isnan(most) ? most : static_cast<double>(winner);
        }
    }
}

RELAC_EXPORT(write_rows);
RELAC_EXPORT(best_states);

}  // namespace
}  // namespace relac
