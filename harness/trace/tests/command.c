// Images are read back with libelf, which shares nothing with the code that writes them.
#include "trace/command.h"
#include "base/file.h"
#include "base/tests/suite.h"

#include <gelf.h>
#include <string.h>

static struct command command;

static void build(const char *text, enum paging_mode mode)
{
    struct text error = {0};
    ck_assert_msg(command_build(&command, text, mode, NULL, &error), "%s", text_string(&error));
}

// A negative index gives only the file's header.
static GElf_Phdr read_headers(int index, GElf_Ehdr *file)
{
    GElf_Phdr header = {0};
    elf_version(EV_CURRENT);
    Elf *elf = elf_memory(command.image.bytes, command.image.length);
    ck_assert(gelf_getehdr(elf, file) && (index < 0 || gelf_getphdr(elf, index, &header)));
    elf_end(elf);
    return header;
}

START_TEST(the_default_image_is_as_promised_in_both_classes)
{
    for (enum paging_mode mode = MODE_SV32; mode <= MODE_SV39; mode++) {
        GElf_Ehdr file;
        build("default", mode);
        GElf_Phdr text = read_headers(0, &file), data = read_headers(1, &file);
        ck_assert_uint_eq(file.e_ident[EI_CLASS], mode == MODE_SV32 ? ELFCLASS32 : ELFCLASS64);
        ck_assert(file.e_machine == EM_RISCV && file.e_type == ET_EXEC && file.e_phnum == 2);
        ck_assert(file.e_entry == DEFAULT_TEXT && text.p_vaddr == DEFAULT_TEXT);
        ck_assert(text.p_flags == (PF_R | PF_X) && data.p_flags == (PF_R | PF_W));
        ck_assert(text.p_offset % 4096 == 0 && data.p_offset % 4096 == 0);
        ck_assert(data.p_vaddr == DEFAULT_DATA && data.p_filesz == DEFAULT_DATA_BYTES);
        ck_assert_mem_eq(command.image.bytes + text.p_offset, "\x01\xa0", 2);
        for (unsigned i = 0; i < DEFAULT_DATA_BYTES; i++)
            ck_assert_uint_eq(command.image.bytes[data.p_offset + i], DEFAULT_DATA_FILL);
    }
}
END_TEST

START_TEST(a_described_image_has_its_headers_and_no_zero_after_them)
{
    GElf_Ehdr file;
    build("elf,load=0x10123:0x20:0x20:r,stack=0:0:0:rw,load=0x11ff0:0x1234:0x5000:rwx", MODE_SV48);
    GElf_Phdr last = read_headers(2, &file);
    ck_assert_uint_eq(read_headers(1, &file).p_type, PT_GNU_STACK);
    ck_assert(last.p_vaddr == 0x11ff0 && last.p_filesz == 0x1234 && last.p_memsz == 0x5000);
    ck_assert(last.p_offset % 4096 == 0xff0 && file.e_entry == 0x11ff0);
    ck_assert_uint_gt(command.image.length, last.p_offset + last.p_filesz);
    size_t contents = file.e_phoff + 3 * sizeof last;
    ck_assert_ptr_null(memchr(command.image.bytes + contents, 0, command.image.length - contents));
}
END_TEST

START_TEST(overrides_fit_either_class_and_any_base)
{
    GElf_Ehdr file;
    build("default,ph1.memsz=-1,entry=0x44,ph900.memsz=1", MODE_SV32);
    ck_assert_uint_eq(read_headers(1, &file).p_memsz, UINT32_MAX);
    ck_assert_uint_eq(file.e_entry, 0x44);
    build("file:small-gnu,ph1.memsz=-1", MODE_SV39);
    ck_assert_uint_eq(read_headers(1, &file).p_memsz, UINT64_MAX);
    build("default,cut=10", MODE_SV39);
    ck_assert_uint_eq(command.image.length, 10);
    build("default,trim=1", MODE_SV39);
    ck_assert_uint_eq(command.image.length, 0x2000 + DEFAULT_DATA_BYTES - 1);
}
END_TEST

START_TEST(arguments_are_spelled_out)
{
    build("missing ab*3 \"\" \"c d\"", MODE_SV39);
    ck_assert(command.missing && command.argument_count == 3 && command.arguments.length == 12);
    ck_assert_mem_eq(command.arguments.bytes, "ababab\0\0c d", 12);
}
END_TEST

START_TEST(a_shipped_program_follows_the_mode)
{
    GElf_Ehdr file;
    build("file:WIDE-LLD", MODE_SV32);
    read_headers(-1, &file);
    ck_assert(file.e_ident[EI_CLASS] == ELFCLASS32 && file.e_machine == EM_RISCV);
    build("file:WIDE-LLD", MODE_SV57);
    read_headers(-1, &file);
    ck_assert(file.e_ident[EI_CLASS] == ELFCLASS64 && file.e_machine == EM_RISCV);
    ck_assert_ptr_null(command_user_file("file:wide-lld", NULL));
}
END_TEST

START_TEST(an_imported_program_is_found_from_a_findings_folder)
{
    struct text error = {0};
    folder_remove("imports");
    build("default,entry=2", MODE_SV39);
    ck_assert(folder_create("imports/findings", &error));
    ck_assert(file_write("imports/my é", command.image.bytes, command.image.length, &error));
    char *name = command_import("imports/my é", "imports", &error);
    char *text = text_format("file:%s", name);
    ck_assert(!command_build(&command, text, MODE_SV39, NULL, &error));
    ck_assert_ptr_nonnull(strstr(error.bytes, "cannot find the image 'my___-"));

    GElf_Ehdr file;
    ck_assert(command_build(&command, text, MODE_SV39, "imports/findings", &error));
    read_headers(-1, &file);
    ck_assert_uint_eq(file.e_entry, 2);
    char *path = command_user_file(text, "imports/findings");
    ck_assert_str_eq(file_base_name(path), name);
    ck_assert(!command_build(&command, text, MODE_SV39, ".", &error)); // though it was read
    free(path);
    free(text);
    free(name);
    text_free(&error);
}
END_TEST

START_TEST(only_static_risc_v_programs_are_imported)
{
    static const char *const cases[][2] = {
        {"default,magic=0", "is not an ELF file"},
        {"default,machine=62", "another machine"},
        {"default,interp=0:1:1:r", "link it with -static"},
    };
    struct text error = {0};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        build(cases[i][0], MODE_SV39);
        ck_assert(file_write("refused", command.image.bytes, command.image.length, &error));
        ck_assert_ptr_null(command_import("refused", "imports", &error));
        ck_assert_ptr_nonnull(strstr(error.bytes, cases[i][1]));
    }
    text_free(&error);
}
END_TEST

TEST_MAIN("command", the_default_image_is_as_promised_in_both_classes,
          a_described_image_has_its_headers_and_no_zero_after_them,
          overrides_fit_either_class_and_any_base, arguments_are_spelled_out,
          a_shipped_program_follows_the_mode, an_imported_program_is_found_from_a_findings_folder,
          only_static_risc_v_programs_are_imported)
