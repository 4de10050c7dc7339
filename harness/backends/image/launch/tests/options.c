#include "backends/image/launch/options.h"
#include "base/tests/suite.h"

#define START "/in qemu-system-riscv64 -M virt -kernel k "

// The words are separated by spaces. Returns the error, or "".
static const char *parse(const char *words, struct launch *launch, struct text *error)
{
    struct text record = {0};
    text_append(&record, words, strlen(words) + 1);
    for (char *space = record.bytes; (space = strchr(space, ' '));)
        *space++ = '\0';
    launch_free(launch);
    text_clear(error);
    ck_assert(options_read_record(&record, launch, error) == (error->length == 0));
    text_free(&record);
    return text_string(error);
}

START_TEST(what_is_not_said_is_as_in_qemu)
{
    struct launch launch = {0};
    struct text error = {0};
    ck_assert_str_eq(parse(START "-nographic", &launch, &error), "");
    ck_assert(launch.xlen == 64 && launch.harts == 1 && launch.ram_size == 128 << 20);
    ck_assert(launch.legacy_virtio && launch.firmware_kind == LAUNCH_FIRMWARE_OPENSBI);
    ck_assert_str_eq(launch.kernel, "/in/k");
    ck_assert(!launch.initrd && !launch.append && !launch.cpu);
    launch_free(&launch);
}
END_TEST

START_TEST(the_machine_is_read_in_each_spelling)
{
    struct launch launch = {0};
    struct text error = {0};
    parse("/in /opt/qemu-system-riscv32 --machine type=virt,accel=tcg -nographic -bios /sbi -m 64 "
          "-m size=1.5G -smp sockets=2,cores=2 -initrd i -append -v -cpu rv32,sstc=off,svpbmt=on "
          "-device loader,file=k.bin,addr=0x80200000",
          &launch, &error);
    ck_assert(launch.xlen == 32 && launch.harts == 4 && launch.ram_size == 3 << 29);
    ck_assert(launch.firmware_kind == LAUNCH_FIRMWARE_FILE && launch.kernel_address == 0x80200000);
    ck_assert_str_eq(launch.firmware, "/sbi");
    ck_assert_str_eq(launch.kernel, "/in/k.bin");
    ck_assert_str_eq(launch.initrd, "/in/i");
    ck_assert_str_eq(launch.append, "-v");
    ck_assert_str_eq(launch.cpu, "rv32,sstc=off,svpbmt=on");
    parse("/in qemu-system-riscv64 -M virt -bios all -smp 3 -m 8", &launch, &error);
    ck_assert(launch.firmware_kind == LAUNCH_FIRMWARE_NONE && launch.harts == 3);
    ck_assert_uint_eq(launch.ram_size, 8 << 20);
    ck_assert_str_eq(launch.kernel, "/in/all");
    launch_free(&launch);
}
END_TEST

START_TEST(disks_get_their_slots_and_other_devices_are_named)
{
    struct launch launch = {0};
    struct text error = {0};
    parse(START "-global virtio-mmio.force-legacy=false -device virtio-rng-device "
                "-device virtio-blk-device,drive=b -device e1000,bus=pcie.0 "
                "-device virtio-blk-device,drive=a,bus=virtio-mmio-bus.0 "
                "-drive file=a,,1.img,if=none,id=a,readonly=on -blockdev raw,node-name=b,file=c "
                "-blockdev driver=file,node-name=c,filename=b.img -drive file=c,if=virtio",
          &launch, &error);
    ck_assert(!launch.legacy_virtio && launch.disks[0].read_only && !launch.disks[7].file);
    ck_assert_str_eq(launch.disks[0].file, "/in/a,1.img");
    ck_assert_str_eq(launch.disks[6].file, "/in/b.img");
    ck_assert_uint_eq(launch.absent.count, 3);
    ck_assert_str_eq(launch.absent.items[1], "e1000");
    ck_assert_str_eq(launch.absent.items[2], "virtio-blk-pci");
    launch_free(&launch);
}
END_TEST

START_TEST(what_cannot_be_followed_is_refused)
{
    static const char *const cases[][2] = {
        {"/in", "not for RISC-V"},
        {"/in qemu-system-riscv64 -kernel k", "-machine virt"},
        {"/in qemu-system-riscv64 -M virt", "no kernel"},
        {START "-M sifive_u", "sifive_u"},
        {START "-M aia=aplic", "aplic"},
        {START "-m lots", "not a size"},
        {START "-smp 0", "harts"},
        {START "-device virtio-blk-device,drive=x", "no drive"},
        {START "-device virtio-blk-device,bus=virtio-mmio-bus.8", "slot"},
        {START "-device virtio-blk-device,drive=x -drive id=x,file=f,format=qcow2", "not a raw"},
    };
    struct launch launch = {0};
    struct text error = {0};
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        ck_assert_msg(strstr(parse(cases[i][0], &launch, &error), cases[i][1]), "%s", cases[i][0]);
    launch_free(&launch);
    text_free(&error);
}
END_TEST

TEST_MAIN("launch-options", what_is_not_said_is_as_in_qemu, the_machine_is_read_in_each_spelling,
          disks_get_their_slots_and_other_devices_are_named, what_cannot_be_followed_is_refused)
