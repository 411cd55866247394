// The plugin calls the supervisor by closing this descriptor.
#define VTS_LIMIT_REACHED -0x76747362

// The instructions in the trial program.
#define VTS_TRIAL_LENGTH 77

// From this version of QEMU's plugin API, a translation callback's first argument is the block, and not the plugin's id.
#define VTS_BLOCK_FIRST_VERSION 7
