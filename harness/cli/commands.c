#include "cli/commands.h"

#include <limits.h>

#define TAKES(name) (UINT64_C(1) << OPTION_##name)
#define SHARED                                                                                     \
    (TAKES(KERNEL) | TAKES(BACKEND) | TAKES(RUN) | TAKES(MODE) | TAKES(FIRMWARE) | TAKES(HARTS) |  \
     TAKES(RAM) | TAKES(STRICT) | TAKES(POSIX) | TAKES(BINDING) | TAKES(JSON))
#define JUDGING (SHARED | TAKES(ANY_KERNEL))
#define FUZZING                                                                                    \
    (JUDGING | TAKES(TIME) | TAKES(CASES) | TAKES(FIRST) | TAKES(JOBS) | TAKES(ENGINE) |           \
     TAKES(SEED) | TAKES(NO_CORPUS) | TAKES(ELF) | TAKES(OUT) | TAKES(KNOWN))
#define FORMATS (TAKES(JUNIT) | TAKES(SARIF) | TAKES(GRADESCOPE))

const struct option_row option_rows[OPTION_COUNT] = {
    [OPTION_TIME] = {"time", "TIME", "stop after this long, such as 90s, 10m or 8h (60s)"},
    [OPTION_CASES] = {"cases", "N", "stop after this many cases; there is then no default time"},
    [OPTION_FIRST] = {"first", NULL, "stop at the first finding"},
    [OPTION_JOBS] = {"jobs", "N", "workers (one for each core)"},
    [OPTION_ENGINE] = {"engine", "libfuzzer|afl|random|both",
                       "the fuzzing engine; random is the generator without guidance (libfuzzer)"},
    [OPTION_SEED] = {"seed", "N", "makes a one-job libFuzzer campaign repeatable (random)"},
    [OPTION_NO_CORPUS] = {"no-corpus", NULL, "do without the traces that ship with vmfuzz"},
    [OPTION_ELF] = {"elf", "FILE", "also exec this static RISC-V program; may be repeated"},
    [OPTION_QEMU] = {"qemu", NULL, "run the core in QEMU too, and compare every step"},
    [OPTION_REPEAT] = {"repeat", "N", "run each trace this many times (1)"},
    [OPTION_CHECKS] = {"checks", "none|step|full",
                       "check nothing, what each step changed, or everything (step)"},
    [OPTION_OUT] = {"out", "PATH", NULL},
    [OPTION_KNOWN] = {"known", "FILE", "accepted findings, one 'RULE FUNCTION' a line"},
    [OPTION_JUNIT] = {"junit", "FILE", "also write the results as JUnit XML"},
    [OPTION_SARIF] = {"sarif", "FILE", "also write the findings as SARIF, for GitHub"},
    [OPTION_GRADESCOPE] = {"gradescope", "FILE", "also write a results.json for Gradescope"},
    [OPTION_CSV] = {"csv", "FILE", "also write the table for a spreadsheet"},
    [OPTION_LIMIT] =
        {"limit", "TIME",
         "give up on a submission after this long, with its builds (twice --time, and 5m)"},
    [OPTION_TASK] = {"task", "N", "run only submission N, counted from 0, with all the jobs"},
    [OPTION_VERBOSE] = {"verbose", NULL, "end with the table of operations and all counts"},
    [OPTION_GDB] = {"gdb", NULL, "stop GDB at the guilty store or the panic"},
    [OPTION_KERNEL] = {"kernel", "DIR",
                       "an xv6 tree, a port or a copy of core/ (the built-in core)"},
    [OPTION_ANY_KERNEL] = {"any-kernel", NULL,
                           "let this kernel pass or retire another one's finding"},
    [OPTION_BACKEND] =
        {"backend", "auto|host|image",
         "run the kernel compiled for this computer, as its real image, or both (auto)"},
    [OPTION_RUN] = {"run", "COMMAND", "the command that boots the tree in QEMU (make qemu)"},
    [OPTION_BINDING] = {"binding", "FILE",
                        "how to make the kernel's system calls (vmfuzz.ini in the tree)"},
    [OPTION_FIRMWARE] = {"firmware", "opensbi|none", "what the core's image boots on"},
    [OPTION_MODE] = {"mode", "sv32|sv39|sv48|sv57", "the paging mode"},
    [OPTION_HARTS] = {"harts", "N", "harts, from 1 to 4"},
    [OPTION_RAM] = {"ram", "SIZE", "the machine's RAM, such as 8M or 1G"},
    [OPTION_STRICT] = {"strict", NULL, "apply the hardware rules to any kernel, as to the core"},
    [OPTION_POSIX] = {"posix", NULL,
                      "check mappings against POSIX, and not only against the usual assignment"},
    [OPTION_JSON] = {"json", NULL, "print one JSON object"},
};

const struct command_row command_rows[] = {
    {"fuzz", "", 0, 0, FUZZING | FORMATS | TAKES(VERBOSE), cli_fuzz, "look for bugs",
     "Each finding is confirmed in a new process, shrunk, saved and printed, and fuzzing goes on. "
     "Ctrl-C ends with the summary, and the same command resumes. The core is tried on every kind "
     "of machine that the options leave open. With --kernel, the tree's Makefile and code run with "
     "your rights.",
     "the campaign's folder (vmfuzz-out)"},
    {"replay", "TRACE|DIR...", 1, UINT_MAX,
     JUDGING | TAKES(QEMU) | TAKES(GDB) | TAKES(REPEAT) | TAKES(CHECKS) | TAKES(KNOWN) | FORMATS,
     cli_replay, "run traces and check every step",
     "A folder stands for the .trace files in and below it. Options win over a trace's own.", NULL},
    {"shrink", "TRACE", 1, 1, JUDGING | TAKES(TIME) | TAKES(OUT), cli_shrink,
     "make a failing trace as short as it can be",
     "Prints the shortest trace that it can reach with the same finding.",
     "write the trace to this file, and print the finding"},
    {"explain", "RULE|TRACE", 1, 1, JUDGING, cli_explain,
     "teach a rule, or show what each step of a trace changes",
     "For a rule such as frames/leak, gives a bad and a good example. For a trace, goes through "
     "the steps with their changes to mappings and frames, the walk behind a failing access, and "
     "each address space.",
     NULL},
    {"export", "TRACE", 1, 1, SHARED | TAKES(OUT), cli_export,
     "turn a finding into an xv6 user program",
     "The program shows the finding in your own QEMU, and says whether it reproduced.",
     "write the program to this file"},
    {"class", "DIR", 1, 1, (FUZZING & ~TAKES(KERNEL)) | TAKES(CSV) | TAKES(LIMIT) | TAKES(TASK),
     cli_class, "fuzz every submission in a folder",
     "A submission is a folder or an archive. Each gets a campaign of one worker, --jobs at a "
     "time, and is confined by bubblewrap if that works here. The same command resumes, and runs "
     "again only what has changed.",
     "the folder of the campaigns (vmfuzz-class)"},
    {"report", "DIR", 1, 1, SHARED | TAKES(OUT), cli_report, "write a campaign's HTML report",
     "One self-contained page: coverage, operations, the kernel's source and each finding. For a "
     "folder of campaigns, such as a class's, it is a table with a row for each.",
     "the page (DIR/report.html)"},
    {"merge", "DIR", 1, 1, SHARED | TAKES(OUT), cli_merge,
     "add what a campaign learned to a corpus",
     "Adds few and short traces that reach what the campaign in DIR reached and the corpus did "
     "not.",
     "the corpus (corpus)"},
    {"keep", "TRACE", 1, 1, JUDGING | TAKES(OUT), cli_keep, "keep a finding as a regression test",
     "Copies the trace and the programs that it runs. It is shrunk first if it still fails.",
     "the folder of regressions (crash_repro)"},
    {"decode", "[address|entry|satp] VALUE...", 1, UINT_MAX, SHARED, cli_decode,
     "break down an address, a page-table entry or satp",
     "Shows the fields of each value in the chosen paging mode.", NULL},
    {0},
};
