// The plugin calls the supervisor by closing this descriptor.
#define VTS_LIMIT_REACHED -0x76747362
