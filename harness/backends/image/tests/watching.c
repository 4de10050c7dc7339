// Kernels that are only watched, and boots that break down.
#define COPY_NAME "watching"
#include "backends/image/tests/rig.h"

#define AGAIN "run 50000\ntype \"again\\r\"\nrun 200000\n"
#define STRICT "option strict on\n"
#define LAST_MAP "    processes++;\n"

static const char *const commands[] = {"make qemu XLEN=32", "make qemu XLEN=64"};

static struct runner *open_tiny(const char *old, const char *new)
{
    copy_make_of("tiny");
    if (old)
        copy_edit("kernel.c", old, new);
    return rig_open(COPY_FOLDER, NULL, CHECKS_STEP);
}

static const struct finding *find(struct runner *runner, const char *text, enum rule rule,
                                  const char *words)
{
    const struct run_result *result = rig_run(runner, text, (struct run_request){0});
    ck_assert_msg(result->verdict == VERDICT_FINDING, "no finding: %s",
                  text_string(&result->error));
    ck_assert_str_eq(rule_name(result->finding.rule), rule_name(rule));
    assert_mentions(result->finding.title, words);
    return &result->finding;
}

START_TEST(a_correct_kernel_is_clean_at_each_width)
{
    copy_make_of("tiny");
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        struct runner *runner = rig_open(COPY_FOLDER, commands[i], CHECKS_STEP);
        const struct kernel_profile *profile = rig_boot(runner);
        assert_mentions(profile->words, "again halt ");
        assert_mentions(profile->unchecked, "watching cannot show");
        rig_fuzz(runner, 10, false, NULL);
        rig_pass(runner, TRACE(STRICT AGAIN "tick\n" AGAIN));
        rig_assert_passed(rig_run(runner, TRACE("type \"halt\\n\"\nrun 200000\ntick => skipped\n"),
                                  (struct run_request){0}));
        run_close(runner);
    }
}
END_TEST

START_TEST(a_mistake_shows_only_once_the_right_word_is_typed)
{
    struct runner *runner =
        open_tiny(LAST_MAP, "if (processes++) map(root, 0x30000, (word)root, 0, READ | USER);\n");
    rig_pass(runner, TRACE("type \"agaim\\r\"\nrun 200000\n"));
    const struct finding *finding = find(runner, TRACE(AGAIN), RULE_KERNEL_FRAME, "a page table");
    assert_mentions(finding->detail, "level 0: entry 48 of the table");
    ck_assert_str_eq(finding->clues[0].file, "kernel.c");
}
END_TEST

START_TEST(a_recursive_mapping_is_fine_and_a_misaligned_superpage_is_not)
{
    struct runner *runner = open_tiny(
        LAST_MAP, "root[1023] = (word)root >> 2 | VALID;\n"
                  "if (processes++ == 2) map(root, 0x400000, FREE_START + PAGE, 1, READ);\n");
    rig_pass(runner, TRACE(STRICT AGAIN));
    find(runner, TRACE(AGAIN AGAIN), RULE_MALFORMED_ENTRY, "0x400000");
}
END_TEST

START_TEST(what_teaching_kernels_do_by_design_needs_a_strict_machine)
{
    static const struct {
        const char *old, *new;
        enum rule rule;
        const char *words;
    } habits[] = {
        {"READ | EXECUTE | USER", "READ | WRITE | EXECUTE | USER", RULE_KERNEL_MAP, "executable"},
        {"| USED | VALID", "| VALID", RULE_ACCESSED_DIRTY, "A or D"},
        {"; fence.i", "", RULE_STALE_INSTRUCTION, "fence.i"},
        {"(word)code, 0", "(word)shell_start, 0", RULE_KERNEL_FRAME, "its own image"},
    };
    for (size_t i = 0; i < COUNT_OF(habits); i++) {
        struct runner *runner = open_tiny(habits[i].old, habits[i].new);
        rig_pass(runner, TRACE(AGAIN));
        find(runner, TRACE(STRICT AGAIN), habits[i].rule, habits[i].words);
        run_close(runner);
    }
}
END_TEST

START_TEST(a_page_that_is_taken_away_needs_a_fence)
{
    struct runner *runner =
        open_tiny("    if (number == CALL_AGAIN)\n",
                  "word satp;\nCSR_READ(satp, satp);\nif (number == CALL_AGAIN)\n"
                  "    return map((word *)(satp * PAGE), USER_STACK - PAGE, (word)take_frame(), 0, "
                  "READ), 0;\n"
                  "if (number == CALL_AGAIN)\n");
    find(runner, TRACE(AGAIN), RULE_STALE_TRANSLATION, "no fence");
}
END_TEST

START_TEST(a_fault_of_the_kernel_is_found_although_its_handler_only_spins)
{
    copy_make_of("tiny");
    copy_edit("kernel.c", "halt(\"a fault\\n\");", "for (;;) continue;");
    copy_edit("kernel.c", LAST_MAP, "if (processes++) *(volatile int *)0x5000 = 1;\n");
    const struct finding *finding = find(rig_open(COPY_FOLDER, NULL, CHECKS_STEP),
                                         TRACE(AGAIN "run 600000\n"), RULE_WILD_ACCESS, "0x5000");
    ck_assert_str_eq(finding->function, "start_process");
    assert_mentions(finding->detail, "(not valid)  <- at fault");
}
END_TEST

START_TEST(a_mangled_name_is_made_plain_without_debugging_information)
{
    static const char *const symbols[] = {"_ZN6kernel2vm5Space5start17h0123456789abcdefE",
                                          "_RNvNtCs1234_6kernel2vm5start", "_ZN5SpaceIiE5startEv"};
    for (size_t i = 0; i < COUNT_OF(symbols); i++) {
        char *head = text_format("static _Noreturn void start_process(void) __asm__(\"%s\");\n"
                                 "static _Noreturn void start_process(void)\n{\n"
                                 "if (processes) *(volatile int *)0x5000 = 1;",
                                 symbols[i]);
        copy_make_of("tiny");
        copy_edit("Makefile", "kernel.o shell.o",
                  "kernel.o shell.o; $(TOOLPREFIX)objcopy -R '.debug*' $@");
        copy_edit("kernel.c", "static _Noreturn void start_process(void)\n{", head);
        free(head);
        struct runner *runner = rig_open(COPY_FOLDER, NULL, CHECKS_STEP);
        ck_assert_str_eq(find(runner, TRACE(AGAIN), RULE_WILD_ACCESS, "0x5000")->function, "start");
        run_close(runner);
    }
}
END_TEST

START_TEST(a_kernel_with_a_fork_of_unknown_number_is_not_passed_as_watched)
{
    struct text error = {0};
    struct runner *runner = open_tiny("long trap(long argument, enum call number)\n{",
                                      "void fork(void) {}\n"
                                      "long trap(long argument, enum call number)\n{");
    ck_assert(!run_boot(runner, &(struct machine_options){0}, &error));
    assert_mentions(text_string(&error), "convention = none");
    run_close(runner);
    copy_edit("vmfuzz.ini", NULL, "[kernel]\nconvention = none\n");
    ck_assert(rig_boot(rig_open(COPY_FOLDER, NULL, CHECKS_STEP))->is_watched);
}
END_TEST

START_TEST(each_classic_mistake_in_the_boot_of_fw_is_explained)
{
    static const struct {
        const char *file, *old, *new;
        enum rule rule;
        const char *words, *detail, *clue_file;
    } mistakes[] = {
        {"core/tlb.c", "satp_make(kernel->root, all_ones)", "kernel->root.value >> PAGE_SHIFT",
         RULE_BAD_SATP, "it has no mode", "", "core/tlb.c"},
        {"core/tlb.c", "satp_make(kernel->root, all_ones)", "paging.satp_mode | kernel->root.value",
         RULE_BAD_SATP, "address in place of its page number", "", "core/tlb.c"},
        {"core/kvm.c", "layout->text, PTE_R | PTE_X", "layout->text, PTE_R", RULE_BAD_SATP,
         "does not map the running code", "<- at fault", "core/tlb.c"},
        {"core/vm.c", "? permissions | PTE_U : PTE_R", "? permissions : PTE_R", RULE_DENIED_ACCESS,
         "cannot run its code", "<- at fault", "core/"},
        {"fw/firmware/firmware.c", "    protect_firmware();", "(void)protect_firmware;",
         RULE_NO_PMP, "no PMP entry", "", "fw/firmware/firmware.c"},
    };
    for (size_t i = 0; i < COUNT_OF(mistakes); i++) {
        struct text error = {0};
        folder_remove(COPY_FOLDER);
        ck_assert(folder_create(COPY_FOLDER, &error));
        copy_run((const char *[]){"cp", "-r", (SOURCE_ROOT "/core"), (SOURCE_ROOT "/fw"),
                                  (COPY_FOLDER), NULL});
        copy_edit(mistakes[i].file, mistakes[i].old, mistakes[i].new);
        struct runner *runner = rig_open(COPY_FOLDER, NULL, CHECKS_STEP);
        const struct finding *finding =
            find(runner, TRACE("option firmware none\n"), mistakes[i].rule, mistakes[i].words);
        assert_mentions(finding->detail, mistakes[i].detail);
        assert_mentions(finding->clues[0].file, mistakes[i].clue_file);
        ck_assert_uint_gt(finding->clues[0].line, 0);
        run_close(runner);
    }
}
END_TEST

TEST_MAIN("image-watching", a_correct_kernel_is_clean_at_each_width,
          a_mistake_shows_only_once_the_right_word_is_typed,
          a_recursive_mapping_is_fine_and_a_misaligned_superpage_is_not,
          what_teaching_kernels_do_by_design_needs_a_strict_machine,
          a_page_that_is_taken_away_needs_a_fence,
          a_fault_of_the_kernel_is_found_although_its_handler_only_spins,
          a_mangled_name_is_made_plain_without_debugging_information,
          a_kernel_with_a_fork_of_unknown_number_is_not_passed_as_watched,
          each_classic_mistake_in_the_boot_of_fw_is_explained)
