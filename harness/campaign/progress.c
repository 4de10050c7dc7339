#include "campaign/progress.h"

#include "base/memory.h"
#include "base/text.h"
#include "report/display.h"
#include "report/words.h"

#include <sys/ioctl.h>
#include <unistd.h>

void progress_clear(struct progress_line *line)
{
    if (line->drawn)
        fputs("\r\033[K", stderr);
    line->drawn = false;
}

void progress_note(struct progress_line *line, const char *format, ...)
{
    struct text note = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&note, format, arguments);
    va_end(arguments);
    progress_clear(line);
    display_note("%s", text_string(&note));
    text_free(&note);
}

static double speed(struct progress_line *line, const struct progress *now)
{
    if (now->seconds >= line->recent.seconds + 1) {
        line->before = line->recent;
        line->recent = *now;
    }
    return (double)(now->steps - line->before.steps) / (now->seconds - line->before.seconds);
}

// The most important comes first, since a narrow terminal cuts the line.
static char *status_text(struct progress_line *line, const struct progress *now)
{
    bool limited = now->seconds_left >= 0;
    char edges[32];
    snprintf(edges, sizeof edges, now->edge_count ? "%u/%u" : "%u", now->edges, now->edge_count);
    return text_format("%s %s | %u finding%s | %s%s steps/s | %s edges | %s cases | corpus %u",
                       words_duration(limited ? now->seconds_left : now->seconds).text,
                       limited ? "left" : "gone", now->findings, words_plural(now->findings),
                       now->building ? "building the image | " : "",
                       words_rounded(speed(line, now)).text, edges,
                       words_rounded((double)now->cases).text, now->corpus);
}

static void draw(struct progress_line *line, const char *text, bool alarming)
{
    struct winsize size = {0};
    ioctl(STDERR_FILENO, TIOCGWINSZ, &size);
    bool colour = display_has_colour(stderr);
    fprintf(stderr, "\r%s%.*s%s\033[K", colour ? (alarming ? "\033[31m" : "\033[32m") : "",
            size.ws_col ? size.ws_col - 1 : 79, text, colour ? "\033[m" : "");
    line->drawn = true;
}

void progress_show(struct progress_line *line, const struct progress *progress)
{
    if (progress->seconds < MAXIMUM(line->due, 0.25))
        return;
    bool live = display_is_terminal(stderr);
    if (live || line->due > 0) {
        char *text = status_text(line, progress);
        if (live)
            draw(line, text, progress->findings);
        else
            fprintf(stderr, "%s\n", text);
        free(text);
    }
    // A night's log stays short.
    double pause = MINIMUM(MAXIMUM(progress->seconds / 4, 2), 300);
    line->due = progress->seconds + (live ? 0.25 : pause);
}

void progress_show_build(struct progress_line *line, const char *output)
{
    if (!line->told_of_build)
        progress_note(line, "building the kernel's image, in a copy of the tree");
    line->told_of_build = true;
    if (!display_is_terminal(stderr))
        return;
    // Only ASCII, so that a byte is a column.
    char *text = memory_string(output);
    for (char *next = text; *next; next++)
        *next = *next >= ' ' && *next <= '~' ? *next : ' ';
    draw(line, text, false);
    free(text);
}
