// Moves the row groups in a Parquet footer, which is a FileMetaData in Thrift's compact protocol.
#include <algorithm>
#include <stdexcept>

#include "binding.hpp"

namespace relac {
namespace {

enum Type : uint8_t { STOP, YES, NO, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT };
// The structs that lead to an offset, named as in parquet.thrift.
enum class Kind { FileMetaData, RowGroup, ColumnChunk, ColumnMetaData, Other };
constexpr int NUM_ROWS = 3, ROW_GROUPS = 4, ORDINAL = 7;

Kind kind_within(Kind kind, int field) {
    if (kind == Kind::FileMetaData && field == ROW_GROUPS) return Kind::RowGroup;
    if (kind == Kind::RowGroup && field == 1) return Kind::ColumnChunk;
    return kind == Kind::ColumnChunk && field == 3 ? Kind::ColumnMetaData : Kind::Other;
}

bool is_offset(Kind kind, int field) {
    if (kind == Kind::ColumnMetaData) return (field >= 9 && field <= 11) || field == 14;
    if (kind == Kind::ColumnChunk) return field == 2 || field == 4 || field == 6;
    return kind == Kind::RowGroup && field == 5;
}

struct Copier {
    Span<const uint8_t> footer;
    int64_t shift, ordinal;
    size_t at = 0;
    std::vector<uint8_t> copy{};
    // Positions in the copy.
    size_t rows_start = 0, groups_start = 0, groups_end = 0;

    uint8_t read() {
        if (at == footer.size) throw std::invalid_argument("the Parquet footer is cut short");
        return footer[at++];
    }
    uint8_t pass() { return copy.emplace_back(read()); }
    void pass(uint64_t bytes) {
        while (bytes--) pass();
    }

    uint64_t read_varint() {
        uint64_t number = 0;
        for (uint8_t byte = 0x80, bits = 0; byte & 0x80; bits += 7)
            number |= uint64_t((byte = read()) & 0x7F) << bits % 64;
        return number;
    }
    uint64_t write_varint(uint64_t number) {
        uint64_t rest = number;
        for (; rest >= 0x80; rest >>= 7) copy.push_back(rest | 0x80);
        copy.push_back(rest);
        return number;
    }

    // Integers are zigzag coded, which doubles those that are not negative. An offset of 0 stands for none.
    void integer(Kind kind, int field) {
        const uint64_t number = read_varint();
        if (kind == Kind::RowGroup && field == ORDINAL) write_varint(2 * std::min<int64_t>(ordinal, INT16_MAX));
        else write_varint(number && is_offset(kind, field) ? number + 2 * shift : number);
    }

    void value(int type, Kind kind, int field) {
        if (type == I16 || type == I32 || type == I64) integer(kind, field);
        else if (type == LIST || type == SET) list(kind_within(kind, field));
        else if (type == STRUCT) fields(kind_within(kind, field));
        else if (type == STOP || type >= MAP) throw std::invalid_argument("the Parquet footer has an unknown type");
        else pass(type == BINARY ? write_varint(read_varint()) : type == DOUBLE ? 8 : 1);
    }

    void list(Kind kind) {
        const uint8_t header = pass();
        uint64_t left = header >> 4 == 15 ? write_varint(read_varint()) : header >> 4;
        if (kind == Kind::RowGroup) groups_start = copy.size();
        while (left--) (header & 15) == STRUCT ? fields(kind) : value(header & 15, Kind::Other, 0);
        if (kind == Kind::RowGroup) groups_end = copy.size();
    }

    void fields(Kind kind) {
        int field = 0;
        for (uint8_t header; (header = pass()) != STOP;) {
            field = header >> 4 ? field + (header >> 4) : write_varint(read_varint()) / 2;
            if (kind == Kind::FileMetaData && field == NUM_ROWS) rows_start = copy.size();
            if ((header & 15) > NO) value(header & 15, kind, field);
        }
    }
};

// For the footer of a file with one row group, which becomes number `ordinal` and starts `shift` bytes later: the new
// footer, where in it the number of rows starts, and where the row group starts and ends.
std::tuple<std::vector<uint8_t>, size_t, size_t, size_t> move_row_group(Span<const uint8_t> footer, int64_t shift,
                                                                        int64_t ordinal) {
    Copier copier{footer, shift, ordinal};
    copier.fields(Kind::FileMetaData);
    return {std::move(copier.copy), copier.rows_start, copier.groups_start, copier.groups_end};
}

RELAC_EXPORT(move_row_group);

}  // namespace
}  // namespace relac
