// What `round` runs. Like the image `default` of vmfuzz's traces, it has a page of code and half a
// page of data.
char data[0x800] = {0x22};

int main(void)
{
    return 0;
}
