#include "cli/commands.h"

#include "campaign/audition.h"
#include "report/display.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

// Otherwise a file opened later would take the place of a stream that the caller closed.
static void fill_closed_streams(void)
{
    int file;
    while ((file = open("/dev/null", O_RDWR)) >= 0 && file <= STDERR_FILENO)
        continue;
    if (file >= 0)
        close(file);
}

static void choose_back_end_of_port(struct cli_options *options)
{
    char *failure = audition_port(&options->kernel, &options->machine);
    if (failure)
        display_note("this port cannot run on the host, so it runs on the emulated CPU: %s",
                     failure);
    free(failure);
}

int main(int count, char **arguments)
{
    struct cli_options options;
    fill_closed_streams();
    signal(SIGXFSZ, SIG_IGN); // a limit on file size then fails a write, as a full disk does
    const struct command_row *command = cli_parse(count, arguments, &options);
    choose_back_end_of_port(&options);
    int status = command->run(&options);
    if ((fflush(stdout) != 0 || ferror(stdout)) && errno != EPIPE)
        fatal("cannot write the results: %s", strerror(errno));
    strings_free(&options.arguments);
    strings_free(&options.images);
    strings_free(&options.for_campaigns);
    return status;
}
