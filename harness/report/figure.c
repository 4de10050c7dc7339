#include "report/figure.h"

#include "base/memory.h"
#include "interface/page.h"
#include "report/escape.h"
#include "report/field.h"
#include "report/words.h"

#include <string.h>

enum {
    CHART_WIDTH = 900,
    CHART_HEIGHT = 250,
    CHART_LEFT = 56,
    CHART_TOP = 12,
    PLOT_WIDTH = CHART_WIDTH - CHART_LEFT - 30,
    PLOT_HEIGHT = CHART_HEIGHT - CHART_TOP - 28,
    TICKS = 4,

    BOX_WIDTH = 160,
    BOX_HEIGHT = 92,
    COLUMN = BOX_WIDTH + 30,
    ROW = BOX_HEIGHT + 24,
    ENTRY_TOP = 42, // within a table's box
    ARROW_HEIGHT = 62,

    PAGE_ROW = 24,
    PAGE_WIDTH = 162,
    FRAME_LEFT = PAGE_WIDTH + 40,
    FRAME_WIDTH = 90,
};

static void label(struct text *out, double x, double y, const char *style, const char *text)
{
    text_printf(out, "<text x='%.1f' y='%.1f' class='%s'>", x, y, style);
    escape_markup(out, text);
    text_add(out, "</text>");
}

static void draw_axes(struct text *out, double seconds, double edges)
{
    for (int tick = 0; tick <= TICKS; tick++) {
        double part = (double)tick / TICKS, y = CHART_TOP + PLOT_HEIGHT * (1 - part);
        text_printf(out, "<path class='grid' d='M%d %.1fh%d'/>", CHART_LEFT, y, PLOT_WIDTH);
        label(out, CHART_LEFT - 8, y + 4, "soft end", words_exact((uint64_t)(edges * part)).text);
        label(out, CHART_LEFT + PLOT_WIDTH * part, CHART_HEIGHT - 6, "soft middle",
              words_duration(seconds * part).text);
    }
}

void figure_coverage(struct text *out, const json_t *history)
{
    double seconds = MAXIMUM(field_real(history, "seconds"), 0.1), edges = 1;
    FIELD_EACH(run, history, "runs")
        edges = MAXIMUM(edges, MAXIMUM(field_real(run, "edge_count"), field_real(run, "edges")));
    text_printf(out,
                "<svg id='coverage' viewBox='0 0 %d %d' role='img' "
                "aria-label='Edges reached over time'>",
                CHART_WIDTH, CHART_HEIGHT);
    draw_axes(out, seconds, edges);
    FIELD_EACH(run, history, "runs") {
        text_add(out, "<polyline class='series' points='");
        FIELD_EACH(point, run, "timeline") {
            double moment = field_real(run, "offset") + field_real(point, "seconds");
            text_printf(out, "%.1f,%.1f ", CHART_LEFT + PLOT_WIDTH * moment / seconds,
                        CHART_TOP + PLOT_HEIGHT * (1 - field_real(point, "edges") / edges));
        }
        text_add(out, "'/>");
    }
    text_add(out, "</svg>\n");
}

static void draw_box(struct text *out, int x, int y, const char *style, const char *title,
                     const char *address)
{
    text_printf(out, "<rect class='%s' x='%d' y='%d' width='%d' height='%d' rx='5'/>", style, x, y,
                BOX_WIDTH, BOX_HEIGHT);
    label(out, x + 8, y + 17, "strong", title);
    label(out, x + 8, y + 34, "soft", address);
}

static void draw_arrow(struct text *out, int from_x, int from_y, int to_x, int to_y)
{
    int middle = to_x - (COLUMN - BOX_WIDTH) / 2;
    text_printf(out, "<path class='arrow' d='M%d %dH%dV%dH%dm-6 -4l6 4l-6 4'/>", from_x,
                from_y + ARROW_HEIGHT, middle, to_y + ARROW_HEIGHT, to_x);
}

static void draw_table(struct text *out, int x, int y, const json_t *entry)
{
    char flags[] = "VRWXUGAD";
    unsigned long long value = strtoull(field_text(entry, "value"), NULL, 16);
    for (size_t bit = 0; flags[bit]; bit++)
        if (!(value >> bit & 1))
            flags[bit] = '-';
    char *title = text_format("level %lld table", field_integer(entry, "level"));
    char *heading = text_format("[%lld] %s", field_integer(entry, "index"), flags);
    draw_box(out, x, y, "box", title, field_text(entry, "table"));
    text_printf(out, "<rect class='%s' x='%d' y='%d' width='%d' height='40'/>",
                field_flag(entry, "offending") ? "offending" : "entry", x + 3, y + ENTRY_TOP,
                BOX_WIDTH - 6);
    label(out, x + 8, y + ENTRY_TOP + 16, "", heading);
    label(out, x + 8, y + ENTRY_TOP + 33, "", field_text(entry, "value"));
    free(title);
    free(heading);
}

// The first row whose walk ends in the same frame. Those that share one point at one box.
static int frame_row(const json_t *record, const char *frame)
{
    FIELD_EACH(walk, record, "walks")
        if (strcmp(field_text(walk, "frame"), frame) == 0)
            return (int)walk_index;
    return 0;
}

static void draw_walk(struct text *out, const json_t *record, int row, int frame_x)
{
    const json_t *walk = json_array_get(json_object_get(record, "walks"), row);
    int x = 0, y = row * ROW;
    draw_box(out, x, y, "space", field_text(walk, "space"), "looks up");
    label(out, x + 8, y + ARROW_HEIGHT + 4, "", field_text(walk, "address"));
    FIELD_EACH(entry, walk, "entries") {
        draw_arrow(out, x + BOX_WIDTH, y, x + COLUMN, y);
        draw_table(out, x += COLUMN, y, entry);
    }
    const char *frame = field_text(walk, "frame");
    if (!*frame) {
        label(out, x + BOX_WIDTH + 12, y + ARROW_HEIGHT + 4, "soft", "not mapped");
        return;
    }
    int first = frame_row(record, frame);
    draw_arrow(out, x + BOX_WIDTH, y, frame_x, first * ROW);
    if (first == row)
        draw_box(out, frame_x, y, "frame", "frame", frame);
}

void figure_walks(struct text *out, const json_t *record)
{
    int rows = (int)field_count(record, "walks"), depth = 0;
    FIELD_EACH(walk, record, "walks")
        depth = MAXIMUM(depth, (int)field_count(walk, "entries"));
    int frame_x = (depth + 1) * COLUMN, width = frame_x + BOX_WIDTH + 4;
    text_printf(out,
                "<div class='wide'><svg class='walks' viewBox='-2 -2 %d %d' width='%d' role='img' "
                "aria-label='The page tables and frames involved'>",
                width, rows * ROW - (ROW - BOX_HEIGHT) + 4, width);
    for (int row = 0; row < rows; row++)
        draw_walk(out, record, row, frame_x);
    text_add(out, "</svg></div>\n");
}

static const json_t *page_at(const json_t *step, size_t index)
{
    return json_array_get(json_object_get(step, "pages"), index);
}

static bool has_page(const json_t *step, const json_t *wanted)
{
    FIELD_EACH(page, step, "pages")
        if (json_equal(page, wanted))
            return true;
    return false;
}

static bool is_wrong(const json_t *record, const json_t *page)
{
    FIELD_EACH(walk, record, "walks") {
        const json_t *last =
            json_array_get(json_object_get(walk, "entries"), field_count(walk, "entries") - 1);
        if (field_flag(last, "offending") &&
            strcmp(field_text(walk, "space"), field_text(page, "space")) == 0 &&
            frame_down(strtoull(field_text(walk, "address"), NULL, 16)) ==
                strtoull(field_text(page, "address"), NULL, 16))
            return true;
    }
    return false;
}

static void draw_cell(struct text *out, int x, size_t row, int width, const char *style,
                      const char *text)
{
    text_printf(out, "<rect class='%s' x='%d' y='%zu' width='%d' height='%d' rx='3'/>", style, x,
                row * PAGE_ROW, width, PAGE_ROW - 4);
    label(out, x + 5, (double)(row * PAGE_ROW + 14), "", text);
}

// Pages stand on the left and frames on the right, each frame beside the first page that has it.
static void draw_pages(struct text *out, const json_t *record, const json_t *step,
                       const json_t *earlier)
{
    bool is_last = field_integer(step, "number") == field_integer(record, "step");
    text_printf(out, "<svg viewBox='-2 -2 %d %zu' role='img' aria-label='Pages and their frames'>",
                FRAME_LEFT + FRAME_WIDTH + 4, field_count(step, "pages") * PAGE_ROW + 2);
    FIELD_EACH(page, step, "pages") {
        size_t row = 0;
        while (strcmp(field_text(page_at(step, row), "frame"), field_text(page, "frame")) != 0)
            row++;
        char *text = text_format("%s %s %s", field_text(page, "space"), field_text(page, "address"),
                                 field_text(page, "rights"));
        draw_cell(out, 0, page_index, PAGE_WIDTH,
                  is_last && is_wrong(record, page)     ? "wrong"
                  : earlier && !has_page(earlier, page) ? "changed"
                                                        : "entry",
                  text);
        text_printf(out, "<path class='arrow' d='M%d %zuL%d %zu'/>", PAGE_WIDTH,
                    page_index * PAGE_ROW + 10, FRAME_LEFT, row * PAGE_ROW + 10);
        if (row == page_index)
            draw_cell(out, FRAME_LEFT, row, FRAME_WIDTH, "memory", field_text(page, "frame"));
        free(text);
    }
    text_add(out, "</svg>");
}

void figure_steps(struct text *out, const json_t *record)
{
    const json_t *earlier = NULL;
    FIELD_EACH(step, record, "steps") {
        if (!field_count(step, "pages"))
            continue;
        if (!earlier)
            text_add(out, "<p class='soft'>Some pages and their frames after each step. Blue is "
                          "new or changed, and red is wrong.</p><div class='steps'>");
        text_printf(out, "<figure><figcaption>%lld. ", field_integer(step, "number"));
        escape_markup(out, field_text(step, "words"));
        text_add(out, "</figcaption>");
        draw_pages(out, record, step, earlier);
        text_add(out, "</figure>");
        earlier = step;
    }
    text_add(out, earlier ? "</div>\n" : "");
}
