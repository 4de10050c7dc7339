#include "campaign/display.h"

#include "base/memory.h"
#include "campaign/escape.h"
#include "campaign/words.h"

#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

static struct {
    bool drawn;
    double due;
    struct progress before, recent; // speed is measured from the first; both move on every second
} display;

static bool is_terminal(FILE *stream)
{
    const char *kind = getenv("TERM");
    return isatty(fileno(stream)) && !(kind && strcmp(kind, "dumb") == 0);
}

bool display_has_colour(FILE *stream)
{
    const char *refusal = getenv("NO_COLOR");
    return is_terminal(stream) && !(refusal && *refusal);
}

void display_clear(void)
{
    if (display.drawn)
        fputs("\r\033[K", stderr);
    display.drawn = false;
}

void display_note(const char *format, ...)
{
    struct text note = {0}, plain = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&note, format, arguments);
    va_end(arguments);
    escape_plain(&plain, text_string(&note));
    display_clear();
    fprintf(stderr, "%s\n", text_string(&plain));
    text_free(&note);
    text_free(&plain);
}

static double speed(const struct progress *now)
{
    if (now->seconds >= display.recent.seconds + 1) {
        display.before = display.recent;
        display.recent = *now;
    }
    return (double)(now->steps - display.before.steps) / (now->seconds - display.before.seconds);
}

// The most important comes first, since a narrow terminal cuts the line.
static char *status_line(const struct progress *now)
{
    bool limited = now->seconds_left >= 0;
    return text_format("%s %s | %u finding%s | %s steps/s | %u/%u edges | %s cases | corpus %u",
                       words_duration(limited ? now->seconds_left : now->seconds).text,
                       limited ? "left" : "gone", now->findings, words_plural(now->findings),
                       words_rounded(speed(now)).text, now->edges, now->edge_count,
                       words_rounded((double)now->cases).text, now->corpus);
}

static void draw(const char *line, bool alarming)
{
    struct winsize size = {0};
    ioctl(STDERR_FILENO, TIOCGWINSZ, &size);
    bool colour = display_has_colour(stderr);
    fprintf(stderr, "\r%s%.*s%s\033[K", colour ? (alarming ? "\033[31m" : "\033[32m") : "",
            size.ws_col ? size.ws_col - 1 : 79, line, colour ? "\033[m" : "");
    display.drawn = true;
}

void display_progress(const struct progress *progress)
{
    if (progress->seconds < MAXIMUM(display.due, 0.25))
        return;
    bool live = is_terminal(stderr);
    if (live || display.due > 0) {
        char *line = status_line(progress);
        if (live)
            draw(line, progress->findings);
        else
            fprintf(stderr, "%s\n", line);
        free(line);
    }
    // A night's log stays short.
    double pause = MINIMUM(MAXIMUM(progress->seconds / 4, 2), 300);
    display.due = progress->seconds + (live ? 0.25 : pause);
}
