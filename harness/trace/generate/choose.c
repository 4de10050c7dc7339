#include "trace/generate/builder.h"

#define BIT(number) (UINT64_C(1) << (number))

static const struct {
    unsigned levels, index_bits;
} shapes[MODE_COUNT] = {
    [MODE_UNSET] = {3, 9}, [MODE_SV32] = {2, 10}, [MODE_SV39] = {3, 9},
    [MODE_SV48] = {4, 9},  [MODE_SV57] = {5, 9},
};

static unsigned top_level(const struct builder *builder)
{
    return shapes[builder->profile->options.mode].levels - 1;
}

uint64_t choose_span(const struct builder *builder, unsigned level)
{
    return FRAME_SIZE << level * shapes[builder->profile->options.mode].index_bits;
}

uint64_t choose_magnitude(struct builder *builder, uint64_t most)
{
    unsigned bits = below(builder, 64 - __builtin_clzll(most | 1));
    uint64_t value = BIT(bits) + below(builder, BIT(bits));
    return MINIMUM(value, most | !most);
}

uint64_t choose_edge(struct builder *builder)
{
    uint64_t maxva = builder->profile->maxva;
    uint64_t span = choose_span(builder, between(builder, 1, top_level(builder)));
    uint64_t count = choose_magnitude(builder, maxva / span);
    uint64_t edge = ONE_OF(builder, span, span, span, 2 * span, count * span, maxva - span, maxva,
                           BIT(31), BIT(32));
    return MINIMUM(edge, maxva);
}

uint64_t choose_extreme(struct builder *builder)
{
    uint64_t maxva = builder->profile->maxva;
    uint64_t power = BIT(between(builder, 12, 63));
    uint64_t base = ONE_OF(builder, 0, 0, BIT(31), BIT(32), BIT(63), maxva, maxva, 2 * maxva,
                           -maxva, -BIT(31), power);
    return base + ONE_OF(builder, 0, 0, 1, -1, FRAME_SIZE, -FRAME_SIZE, -2 * FRAME_SIZE);
}

static uint64_t choose_page_offset(struct builder *builder)
{
    uint64_t any = below(builder, FRAME_SIZE);
    return ONE_OF(builder, 0, 0, 0, 1, FRAME_SIZE - 1, FRAME_SIZE - 1 - any % 8, any, any);
}

// Nothing, a byte or a few pages, either way.
static uint64_t choose_jitter(struct builder *builder)
{
    uint64_t pages = between(builder, 1, 4) * FRAME_SIZE;
    return ONE_OF(builder, 0, 0, 1, -1, FRAME_SIZE, -FRAME_SIZE, pages, -pages);
}

static uint64_t next_table_edge(struct builder *builder, uint64_t from)
{
    uint64_t span = choose_span(builder, 1);
    return from - from % span + span * ONE_OF(builder, 1, 1, 2, 2, 2, 3);
}

// Large steps are few even in a case that allows them: most of its steps work on what they made.
static enum scale choose_scale(struct builder *builder)
{
    enum scale scale = builder->style.scale;
    return builder->opening || one_in(builder, 4) ? scale : below(builder, scale + 1);
}

uint64_t choose_growth(struct builder *builder, uint64_t from, bool free)
{
    enum scale scale = choose_scale(builder);
    if (free && one_in(builder, builder->profile->has.skips_holes ? 4 : 6))
        scale =
            one_in(builder, builder->profile->has.skips_holes ? 2 : 6) ? SCALE_VAST : SCALE_TABLES;
    if (scale == SCALE_VAST && !free && one_in(builder, 4)) // more than a pool of superpages holds
        return from + between(builder, 1, builder->profile->options.ram / FRAME_SIZE) * FRAME_SIZE;
    if (scale == SCALE_VAST && (free || one_in(builder, 16))) {
        // Sizes that outgrow a word are still cheap enough to fork and to free, page by page.
        uint64_t limit = builder->profile->break_limit, edge = choose_edge(builder);
        uint64_t word = BIT(between(builder, 31, 32)) + ONE_OF(builder, 0, 4 * FRAME_SIZE);
        uint64_t end = ONE_OF(builder, limit, edge, edge, word < limit ? word : edge,
                              word < limit ? word : limit);
        end += choose_jitter(builder);
        if (end > from)
            return end;
    }
    if (scale >= SCALE_TABLES) {
        uint64_t edge = next_table_edge(builder, from);
        uint64_t end = edge + choose_jitter(builder);
        end += one_in(builder, 4) ? choose_span(builder, 1) / 2 : 0;
        return MAXIMUM(end, from + 1);
    }
    uint64_t end = from + FRAME_SIZE * between(builder, 1, scale == SCALE_DOZENS ? 48 : 4);
    uint64_t part = below(builder, FRAME_SIZE);
    return ONE_OF(builder, end, end, end, frame_down(end), frame_down(end), end + 1, end - part,
                  from + 1 + part % 16);
}

struct operand choose_anchor(const struct builder *builder, const struct forecast_space *space,
                             uint64_t address)
{
    unsigned mapping = forecast_mapping_near(&builder->forecast, space, address);
    if (mapping < MAPPING_NAMES) {
        struct operand start = {ANCHOR_MAP + mapping, 0};
        return (struct operand){start.anchor,
                                address - forecast_resolve(&builder->forecast, space, start)};
    }
    uint64_t from_top = address - builder->profile->maxva;
    uint64_t near = 4 * choose_span(builder, 1);
    if (from_top + near <= 2 * near)
        return (struct operand){ANCHOR_MAXVA, from_top};
    if (space->subject == SUBJECT_TABLE || address > builder->profile->maxva)
        return (struct operand){ANCHOR_NONE, address};

    // Stacks differ in size, so only places near one count from it. Far ones are about table edges.
    enum anchor anchor = ANCHOR_NONE;
    if (address >= space->heap)
        anchor = address - space->heap < choose_span(builder, 1) / 2 ? ANCHOR_HEAP : ANCHOR_NONE;
    else if (address >= space->heap - 2 * FRAME_SIZE)
        anchor = address >= space->heap - FRAME_SIZE ? ANCHOR_STACK : ANCHOR_GUARD;
    else if (address >= space->text)
        anchor = address >= space->data && space->data > space->text ? ANCHOR_DATA : ANCHOR_TEXT;
    uint64_t base = forecast_resolve(&builder->forecast, space, (struct operand){anchor, 0});
    return (struct operand){anchor, address - base};
}

const struct forecast_range *choose_recent_range(struct builder *builder,
                                                 const struct forecast_space *space)
{
    unsigned age = choose_magnitude(builder, MINIMUM(space->range_count, FORECAST_RANGES));
    return space->range_count ? &space->ranges[(space->range_count - age) % FORECAST_RANGES] : NULL;
}

// Something that the space probably has, newer things more often.
static struct range choose_region(struct builder *builder, const struct forecast_space *space)
{
    bool process = space->subject == SUBJECT_PROCESS;
    const struct forecast_mapping *mapping = sharing_choose_mapping(builder, space);
    if (mapping && !one_in(builder, 3))
        return (struct range){mapping->start, mapping->end - mapping->start};
    if (process && space->end > space->heap && one_in(builder, 2))
        return (struct range){space->heap, space->end - space->heap};
    if (process && one_in(builder, 3))
        return (struct range){one_in(builder, 2) ? space->data : space->heap - FRAME_SIZE,
                              FRAME_SIZE};
    const struct forecast_range *range = choose_recent_range(builder, space);
    if (!range)
        return (struct range){builder->style.site, FRAME_SIZE};
    return (struct range){range->start, range->end - range->start};
}

// A page of the region: at its ends, beside a table edge inside it, or anywhere.
static uint64_t choose_page(struct builder *builder, struct range region)
{
    uint64_t first = frame_down(region.start), last = frame_down(region.start + region.length - 1);
    uint64_t any = frame_down(region.start + below(builder, region.length));
    uint64_t span = choose_span(builder, choose_magnitude(builder, top_level(builder)));
    uint64_t edge = last - last % span;
    if (edge > first && one_in(builder, 2))
        return ONE_OF(builder, edge, edge - FRAME_SIZE, edge - FRAME_SIZE,
                      MAXIMUM(any - any % span, first));
    return ONE_OF(builder, first, last, any, any);
}

static struct operand choose_hot(struct builder *builder)
{
    const struct forecast *forecast = &builder->forecast;
    unsigned age = choose_magnitude(builder, MINIMUM(forecast->hot_count, FORECAST_HOT));
    struct operand address = forecast->hot[(forecast->hot_count - age) % FORECAST_HOT];
    if (one_in(builder, 4))
        address.offset = frame_down(address.offset) + choose_page_offset(builder);
    return address;
}

struct operand choose_hostile_address(struct builder *builder, const struct forecast_space *space)
{
    uint64_t offset = choose_page_offset(builder);
    uint64_t inside = choose_page(builder, choose_region(builder, space)) + offset;
    uint64_t maxva = builder->profile->maxva;
    switch (below(builder, 8)) {
    case 0: // the same low bits as a good address, for code that drops or ignores the high ones
        return (struct operand){ANCHOR_NONE,
                                inside + ONE_OF(builder, BIT(32), maxva, 2 * maxva, -maxva,
                                                -2 * maxva, BIT(63), choose_span(builder, 1))};
    case 1:
        return choose_anchor(builder, space, choose_extreme(builder));
    case 2: // where no table is, or where the kernel is
        return choose_anchor(
            builder, space,
            offset + (one_in(builder, 4) ? builder->profile->data.start : choose_edge(builder)));
    case 3:
        return (struct operand){
            ANCHOR_BRK, ONE_OF(builder, 0, 0, 1, FRAME_SIZE - 1, FRAME_SIZE, 2 * FRAME_SIZE)};
    case 4:
        return (struct operand){ANCHOR_MAXVA, offset - FRAME_SIZE * below(builder, 5)};
    default:
        return (struct operand){ONE_OF(builder, ANCHOR_GUARD, ANCHOR_GUARD, ANCHOR_GUARD,
                                       ANCHOR_TEXT, ANCHOR_TEXT, ANCHOR_TRAPFRAME,
                                       ANCHOR_TRAMPOLINE, ANCHOR_MAXVA),
                                offset};
    }
}

struct operand choose_address(struct builder *builder, const struct forecast_space *space)
{
    if (chance(builder, builder->style.hostile))
        return choose_hostile_address(builder, space);
    if (builder->forecast.hot_count && chance(builder, 100))
        return choose_hot(builder);
    if (space->end > space->heap && one_in(builder, 12))
        return (struct operand){ANCHOR_BRK, -choose_magnitude(builder, 16)};
    uint64_t page = choose_page(builder, choose_region(builder, space));
    return choose_anchor(builder, space, page + choose_page_offset(builder));
}

uint64_t choose_length(struct builder *builder, const struct forecast_space *space,
                       uint64_t address)
{
    static const uint64_t pages[SCALE_COUNT] = {3, 32, 1100, 1100};
    uint64_t most = FRAME_SIZE * pages[one_in(builder, 4) ? builder->style.scale : SCALE_PAGES];
    uint64_t to_page_end = FRAME_SIZE - address % FRAME_SIZE;
    uint64_t to_break = frame_up(space->end) - address;
    uint64_t few = between(builder, 1, 16);
    uint64_t any = between(builder, 0, most);
    uint64_t length =
        ONE_OF(builder, 1, 1, few, few, 8, 0, to_page_end, to_page_end + 1, to_page_end + few,
               FRAME_SIZE, to_page_end + FRAME_SIZE + few, any, to_break, to_break + 1);
    // A long copy goes through a disk, if the kernel has one.
    if (builder->profile->keeps_files && !one_in(builder, 4))
        most = 256;
    return length <= most ? length : few;
}

static struct range spoil_range(struct builder *builder, struct range range)
{
    if (!chance(builder, builder->style.hostile))
        return range;
    uint64_t maxva = builder->profile->maxva;
    uint64_t extreme = frame_down(choose_extreme(builder));
    uint64_t odd = ONE_OF(builder, 1, 8, FRAME_SIZE / 2, FRAME_SIZE - 1);
    const struct range spoiled[] = {
        {range.start + odd, range.length},
        {range.start, range.length - odd},
        {range.start, 0},
        {range.start, -range.start + FRAME_SIZE * (odd & 1)}, // the end wraps
        {maxva - FRAME_SIZE, 2 * FRAME_SIZE},
        {maxva - FRAME_SIZE * (odd & 1), FRAME_SIZE},
        {extreme, range.length},
        {range.start + 2 * maxva, range.length},
        {range.start, extreme > maxva ? extreme : maxva + FRAME_SIZE},
    };
    return spoiled[below(builder, COUNT_OF(spoiled))];
}

struct range choose_used_range(struct builder *builder, const struct forecast_space *space)
{
    struct range region = choose_region(builder, space);
    uint64_t first = frame_down(region.start), end = frame_up(region.start + region.length);
    uint64_t one = choose_page(builder, region), other = choose_page(builder, region);
    if (builder->forecast.hot_count && one_in(builder, 3))
        one = frame_down(forecast_resolve(&builder->forecast, space, choose_hot(builder)));
    uint64_t span = choose_span(builder, choose_magnitude(builder, top_level(builder)));
    const struct range ranges[] = {
        {one, FRAME_SIZE},
        {one, FRAME_SIZE},
        {one, 2 * FRAME_SIZE},
        {first, end - first},
        {first, end - first},
        {first, end - first + FRAME_SIZE},
        {first, one + FRAME_SIZE - first},
        {one, end - one},
        {MINIMUM(one, other), MAXIMUM(one, other) - MINIMUM(one, other) + FRAME_SIZE},
        {one - one % span, end - first >= span ? span : FRAME_SIZE},
    };
    return spoil_range(builder, ranges[below(builder, COUNT_OF(ranges))]);
}

struct range choose_new_range(struct builder *builder, const struct forecast_space *space,
                              bool free)
{
    uint64_t unit = FRAME_SIZE;
    if (free && one_in(builder, 2))
        unit = choose_span(builder, between(builder, 1, top_level(builder)));
    else if (choose_scale(builder) >= SCALE_TABLES)
        unit = choose_span(builder, 1);
    uint64_t site = one_in(builder, 6) ? choose_edge(builder) : builder->style.site;
    uint64_t length = unit * ONE_OF(builder, 1, 1, 2, unit == FRAME_SIZE ? 4 : 1);
    uint64_t start = site - site % unit - unit * ONE_OF(builder, 0, 0, 1, 1, 2, -1);
    if (space->range_count && one_in(builder, 3)) {
        struct range region = choose_region(builder, space);
        uint64_t after = frame_up(region.start + region.length);
        uint64_t before = frame_down(region.start) - length;
        start = ONE_OF(builder, after, after, after + FRAME_SIZE, before, before + FRAME_SIZE);
    } else if (unit > FRAME_SIZE) { // with ragged ends
        uint64_t head = ONE_OF(builder, 0, 0, 0, FRAME_SIZE, -FRAME_SIZE);
        start -= head;
        length += head + ONE_OF(builder, 0, 0, FRAME_SIZE, -FRAME_SIZE);
    }
    uint64_t maxva = builder->profile->maxva;
    if ((int64_t)start < 0)
        start = 0;
    else if (start + length > maxva)
        start = maxva - MINIMUM(length, maxva);
    return spoil_range(builder, (struct range){start, length});
}

uint64_t choose_permissions(struct builder *builder)
{
    if (chance(builder, builder->style.hostile))
        return ONE_OF(builder, 0, ENTRY_W, ENTRY_W | ENTRY_X);
    return ONE_OF(builder, ENTRY_R | ENTRY_W, ENTRY_R | ENTRY_W, ENTRY_R | ENTRY_W, ENTRY_RWX,
                  ENTRY_RWX, ENTRY_R, ENTRY_R, ENTRY_R | ENTRY_X, ENTRY_X);
}
