#include "cli/commands.h"

#include <string.h>

enum {
    WIDTH = 80,
    OPTION_WIDTH = 18,
};

// Continues a line that has reached the column `indent`.
static void print_wrapped(const char *text, int indent)
{
    for (int column = indent; *text;) {
        int length = (int)strcspn(text, " ");
        if (column > indent && column + 1 + length > WIDTH)
            column = printf("\n%*s", indent, "") - 1;
        column += printf("%s%.*s", column > indent ? " " : "", length, text);
        text += length + (text[length] == ' ');
    }
    putchar('\n');
}

static void print_overview(void)
{
    puts("usage: vmfuzz COMMAND [OPTION...]\n\n"
         "Finds bugs in a RISC-V kernel's virtual-memory code.\n\ncommands:");
    for (const struct command_row *command = command_rows; command->name; command++)
        printf("  %-9s%s\n", command->name, command->summary);
    puts("\nexamples:\n"
         "  vmfuzz fuzz --kernel ~/xv6-riscv\n"
         "  vmfuzz replay --kernel ~/xv6-riscv vmfuzz-out/findings\n"
         "  vmfuzz report vmfuzz-out\n\n"
         "`vmfuzz COMMAND --help` lists a command's options; `vmfuzz --version` the release.");
}

static void print_option(const struct option_row *row, const char *help)
{
    int column =
        printf("  --%s%s%s", row->name, row->value ? " " : "", row->value ? row->value : "");
    if (column >= OPTION_WIDTH)
        column = printf("\n") - 1;
    printf("%*s", OPTION_WIDTH - column, "");
    print_wrapped(help, OPTION_WIDTH);
}

static void print_command(const struct command_row *command)
{
    printf("usage: vmfuzz %s [OPTION...]%s%s\n\n", command->name, *command->arguments ? " " : "",
           command->arguments);
    print_wrapped(command->help, 0);
    puts("\noptions (defaults in brackets):");
    for (enum option option = 0; option < OPTION_COUNT; option++)
        if (command_takes(command, option))
            print_option(&option_rows[option],
                         option == OPTION_OUT ? command->out : option_rows[option].help);
}

void help_print(const struct command_row *command)
{
    if (command)
        print_command(command);
    else
        print_overview();
    puts("\nexit status: 0 nothing found, 1 findings, 2 no verdict, bad input or a failed build");
}
