// A correct kernel in C++, with a static constructor, a virtual function and objects from `new`. It
// has room for three spaces, maps without a fence, and does not clear the pages that it adds.
using word = unsigned long;

extern "C" [[noreturn]] void panic(const char *format, ...);

namespace
{

constexpr word page_size = 4096, entry_count = 512, valid = 1, accessed_dirty = 0xc0;

struct Source {
    virtual word take() = 0;
    virtual void give(word frame) = 0;
};

struct FreeList final : Source {
    word first;

    FreeList() : first(0)
    {
        for (word frame = 0x80000000; frame < 0x80400000; frame += page_size)
            give(frame);
    }

    word take() override
    {
        word frame = first;
        if (frame)
            first = *reinterpret_cast<word *>(frame);
        return frame;
    }

    void give(word frame) override
    {
        *reinterpret_cast<word *>(frame) = first;
        first = frame;
    }
} free_list;

Source *source = &free_list;
int space_count;

} // namespace

extern "C" word take_frame()
{
    return source->take();
}

extern "C" void give_frame(word frame)
{
    source->give(frame);
}

class Space
{
  public:
    word root = 0;

    Space()
    {
        if (++space_count > 3)
            panic("%s: no room for space %d\n", __func__, space_count);
    }

    ~Space()
    {
        release(root, 2);
        space_count--;
    }

    bool start()
    {
        return (root = new_table());
    }

    // The page comes before its tables, so a failure leaves nothing mapped.
    bool add_page(word address, word flags)
    {
        if (has_run)
            panic("the space %p has run", root);
        word frame = take_frame(), *entry = frame ? find(address) : nullptr;
        if (entry)
            *entry = frame >> 2 | flags | accessed_dirty | valid;
        else if (frame)
            give_frame(frame);
        return entry;
    }

    void activate()
    {
        has_run = true;
        asm volatile("csrw satp, %0; sfence.vma" ::"r"(8UL << 60 | root / page_size) : "memory");
    }

  private:
    bool has_run = false;

    static word new_table()
    {
        word table = take_frame();
        if (table)
            __builtin_memset(reinterpret_cast<void *>(table), 0, page_size);
        return table;
    }

    word *find(word address)
    {
        word table = root;
        for (int level = 2;; level--) {
            word *entry = reinterpret_cast<word *>(table) + (address >> (12 + 9 * level)) % 512;
            if (level == 0)
                return entry;
            if (!*entry && (table = new_table()))
                *entry = table >> 2 | valid;
            if (!*entry)
                return nullptr;
            table = *entry >> 10 << 12;
        }
    }

    static void release(word frame, int level)
    {
        for (word i = 0; frame && level >= 0 && i < entry_count; i++)
            release(reinterpret_cast<word *>(frame)[i] >> 10 << 12, level - 1);
        if (frame)
            give_frame(frame);
    }
};
