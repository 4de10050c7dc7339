#include "devicetree.h"

#include <stdbool.h>

#define TREE_MAGIC 0xd00dfeed

enum {
    TREE_VERSION = 17,
    HEADER_SIZE = 40,
    DEPTH_LIMIT = 16,
};

enum header_field {
    HEADER_MAGIC,
    HEADER_TOTAL_SIZE,
    HEADER_STRUCTURE,
    HEADER_STRINGS,
    HEADER_RESERVATIONS,
    HEADER_VERSION,
    HEADER_COMPATIBLE_VERSION,
    HEADER_BOOT_HART,
    HEADER_STRINGS_SIZE,
    HEADER_STRUCTURE_SIZE,
};

enum token {
    TOKEN_BEGIN_NODE = 1,
    TOKEN_END_NODE = 2,
    TOKEN_PROPERTY = 3,
    TOKEN_NOTHING = 4,
    TOKEN_END = 9,
};

// Every read of the tree goes through one of these, so none can leave it.
struct bytes {
    const uint8_t *start;
    size_t length;
};

// A node is judged when it closes, since its properties come in any order.
struct node {
    struct bytes name, reg, compatible, type;
    struct bytes ranges; // without a start if the node has none, which differs from an empty one
    uint32_t ticks_per_second;
    uint32_t address_cells, size_cells; // of its children's `reg`
    bool disabled;
};

struct reader {
    struct bytes structure, strings; // the first shrinks as it is read
    struct node path[DEPTH_LIMIT];
    unsigned depth; // of open nodes
    struct board *board;
};

static const char truncated[] = "the device tree is cut short";

static bool take(struct bytes *from, size_t length, struct bytes *taken)
{
    if (length > from->length)
        return false;
    *taken = (struct bytes){from->start, length};
    if (length > 0) // a missing property has no address to add to
        *from = (struct bytes){from->start + length, from->length - length};
    return true;
}

static bool skip(struct bytes *from, size_t length)
{
    struct bytes skipped;
    return take(from, length, &skipped);
}

static bool take_padded(struct bytes *from, size_t length, struct bytes *taken)
{
    return take(from, length, taken) && skip(from, -length % 4);
}

static bool take_number(struct bytes *from, uint32_t cells, uint64_t *number)
{
    struct bytes digits;
    if (cells > 2 || !take(from, 4 * cells, &digits))
        return false;
    *number = 0;
    for (size_t i = 0; i < digits.length; i++)
        *number = *number << 8 | digits.start[i];
    return true;
}

// The cell at an index, or 0 past the end.
static uint32_t cell(struct bytes from, size_t index)
{
    uint64_t number = 0;
    return skip(&from, 4 * index) && take_number(&from, 1, &number) ? (uint32_t)number : 0;
}

// With its NUL; one more than there is if the NUL is missing.
static size_t string_size(struct bytes string)
{
    size_t length = 0;
    while (length < string.length && string.start[length])
        length++;
    return length + 1;
}

static bool equals(struct bytes string, const char *wanted)
{
    for (size_t i = 0; i < string.length && string.start[i] == (uint8_t)wanted[i]; i++)
        if (!wanted[i])
            return true;
    return false;
}

static bool lists(struct bytes strings, const char *wanted)
{
    for (struct bytes next; take(&strings, string_size(strings), &next);)
        if (equals(next, wanted))
            return true;
    return false;
}

static const char *add_range(struct board_ranges *ranges, uint64_t start, uint64_t size)
{
    if (start + size < start)
        return "a range of memory in the device tree wraps around";
    if (size && ranges->count == BOARD_RANGE_LIMIT)
        return "the device tree has too many ranges of memory";
    if (size)
        ranges->items[ranges->count++] = (struct board_range){start, size};
    return NULL;
}

// From the addresses of a bus's children to those of its parent's. False if no window has all of
// the range.
static bool cross_bus(const struct node *bus, uint64_t *address, uint64_t size)
{
    if (bus->ranges.length == 0)
        return bus->ranges.start;
    const struct node *parent = bus - 1;
    struct bytes windows = bus->ranges;
    for (uint64_t inside, outside, length; bus->size_cells &&
                                           take_number(&windows, bus->address_cells, &inside) &&
                                           take_number(&windows, parent->address_cells, &outside) &&
                                           take_number(&windows, bus->size_cells, &length);) {
        uint64_t offset = *address - inside;
        if (*address >= inside && offset < length && size <= length - offset) {
            *address = outside + offset;
            return *address >= outside;
        }
    }
    return false;
}

// From an address in the `reg` of the node that has just closed to the CPU's.
static bool translate(const struct reader *reader, uint64_t *address, uint64_t size)
{
    for (unsigned depth = reader->depth - 1; depth > 0; depth--)
        if (!cross_bus(&reader->path[depth], address, size))
            return false;
    return true;
}

// A reserved range must never be dropped, so a parent that lacks `ranges` changes nothing.
static const char *add_reg(const struct reader *reader, struct board_ranges *ranges)
{
    const struct node *parent = &reader->path[reader->depth - 1];
    const char *error = NULL;
    for (struct bytes reg = parent[1].reg; reg.length > 0 && !error;) {
        uint64_t start, size;
        if (!parent->size_cells || !take_number(&reg, parent->address_cells, &start) ||
            !take_number(&reg, parent->size_cells, &size))
            return "a range of memory in the device tree is malformed";
        if (parent->ranges.start && !translate(reader, &start, size))
            return "a range of memory in the device tree lies outside its parent's ranges";
        error = add_range(ranges, start, size);
    }
    return error;
}

// The first hart's own timer frequency comes before that of its parent.
static void add_hart(struct board *board, const struct node *node, uint64_t id)
{
    const struct node *parent = node - 1;
    if (!board->ticks_per_second)
        board->ticks_per_second =
            node->ticks_per_second ? node->ticks_per_second : parent->ticks_per_second;
    if (board->hart_count < BOARD_HART_LIMIT)
        board->hart_ids[board->hart_count++] = id;
}

static void add_device(struct board *board, const struct node *node, uint64_t address)
{
    if (!board->uart && lists(node->compatible, "ns16550a"))
        board->uart = address;
    if (!board->clint && lists(node->compatible, "riscv,clint0"))
        board->clint = address;
    if (!board->finisher && lists(node->compatible, "sifive,test0"))
        board->finisher = address;
}

static const char *close_node(struct reader *reader)
{
    const struct node *node = &reader->path[--reader->depth];
    if (reader->depth == 0 || node->disabled)
        return NULL;
    const struct node *parent = node - 1;
    if (reader->depth == 1 && equals(node->type, "memory"))
        return add_reg(reader, &reader->board->ram);
    if (reader->depth == 2 && equals(parent->name, "reserved-memory"))
        return add_reg(reader, &reader->board->reserved);
    struct bytes reg = node->reg;
    uint64_t address;
    if (!take_number(&reg, parent->address_cells, &address))
        return NULL;
    if (equals(node->type, "cpu"))
        add_hart(reader->board, node, address);
    else if (translate(reader, &address, 1))
        add_device(reader->board, node, address);
    return NULL;
}

static const char *open_node(struct reader *reader)
{
    if (reader->depth == DEPTH_LIMIT)
        return "the device tree is nested too deeply";
    struct node *node = &reader->path[reader->depth++];
    *node = (struct node){.address_cells = 2, .size_cells = 1};
    size_t size = string_size(reader->structure);
    return take_padded(&reader->structure, size, &node->name) ? NULL : truncated;
}

static const char *set_arguments(struct board *board, struct bytes value)
{
    size_t length = string_size(value) - 1;
    if (length >= sizeof board->arguments)
        return "the command line is too long";
    for (size_t i = 0; i < length; i++)
        board->arguments[i] = (char)value.start[i];
    board->arguments[length] = '\0';
    return NULL;
}

static const char *read_property(struct reader *reader)
{
    uint64_t length, name_offset;
    struct bytes value, name = reader->strings;
    if (!take_number(&reader->structure, 1, &length) ||
        !take_number(&reader->structure, 1, &name_offset) ||
        !take_padded(&reader->structure, length, &value) || !skip(&name, name_offset))
        return truncated;

    struct node *node = &reader->path[reader->depth - 1];
    if (equals(name, "reg"))
        node->reg = value;
    else if (equals(name, "ranges"))
        node->ranges = value;
    else if (equals(name, "compatible"))
        node->compatible = value;
    else if (equals(name, "device_type"))
        node->type = value;
    else if (equals(name, "status"))
        node->disabled = !equals(value, "okay") && !equals(value, "ok");
    else if (equals(name, "#address-cells"))
        node->address_cells = cell(value, 0);
    else if (equals(name, "#size-cells"))
        node->size_cells = cell(value, 0);
    else if (equals(name, "timebase-frequency"))
        node->ticks_per_second = cell(value, value.length == 8);
    else if (reader->depth == 2 && equals(node->name, "chosen") && equals(name, "bootargs"))
        return set_arguments(reader->board, value);
    return NULL;
}

static const char *read_structure(struct reader *reader)
{
    const char *error = NULL;
    for (uint64_t token; !error;) {
        if (!take_number(&reader->structure, 1, &token))
            return truncated;
        if (token == TOKEN_END && reader->depth == 0)
            break;
        if (token == TOKEN_BEGIN_NODE)
            error = open_node(reader);
        else if (token == TOKEN_END_NODE && reader->depth > 0)
            error = close_node(reader);
        else if (token == TOKEN_PROPERTY && reader->depth > 0)
            error = read_property(reader);
        else if (token != TOKEN_NOTHING)
            error = "the device tree has a token out of place";
    }
    return error;
}

static const char *read_reservations(struct bytes list, struct board *board)
{
    const char *error = NULL;
    for (uint64_t start, size = 1; size && !error;) {
        if (!take_number(&list, 2, &start) || !take_number(&list, 2, &size))
            return truncated;
        error = add_range(&board->reserved, start, size);
    }
    return error;
}

static bool find_block(struct bytes tree, enum header_field offset, enum header_field size,
                       struct bytes *block)
{
    struct bytes rest = tree;
    return skip(&rest, cell(tree, offset)) && take(&rest, cell(tree, size), block);
}

const char *devicetree_read(const void *tree, size_t limit, struct board *board)
{
    struct bytes all = {tree, limit}, whole;
    struct reader reader = {.board = board};
    *board = (struct board){0};
    if (cell(all, HEADER_MAGIC) != TREE_MAGIC)
        return "there is no device tree";
    if (!take(&all, cell(all, HEADER_TOTAL_SIZE), &whole) || whole.length < HEADER_SIZE)
        return truncated;
    if (cell(whole, HEADER_VERSION) < TREE_VERSION ||
        cell(whole, HEADER_COMPATIBLE_VERSION) > TREE_VERSION)
        return "the device tree is not of version 17";

    struct bytes reservations = whole;
    if (!find_block(whole, HEADER_STRUCTURE, HEADER_STRUCTURE_SIZE, &reader.structure) ||
        !find_block(whole, HEADER_STRINGS, HEADER_STRINGS_SIZE, &reader.strings) ||
        !skip(&reservations, cell(whole, HEADER_RESERVATIONS)))
        return truncated;
    const char *error = read_reservations(reservations, board);
    if (!error)
        error = read_structure(&reader);
    if (!error && (!board->ram.count || !board->hart_count || !board->ticks_per_second))
        error = "the device tree lacks memory, harts or a timer frequency";
    return error;
}
