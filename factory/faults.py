"""The kinds of fault that a viewer would name, and the distortions that cause each."""

_DISTORTIONS = {
    "blur": "blur lens_blur motion_blur defocus focus_falloff shake rescale pixelate smear denoise",
    "noise": "noise chroma_noise impulse_noise multiplicative_noise poisson_noise "
    "sensor_noise grain",
    "compression": "jpeg jp2k webp avif jxl",
    "exposure": "brighten darken underexpose low_contrast high_contrast haze glare vignette",
    "colour": "colour_shift saturate desaturate fringing quantise",
}
FAULTS = tuple(_DISTORTIONS)
FAULT_OF = {name: fault for fault, names in _DISTORTIONS.items() for name in names.split()}
OF_CAMERAS = (
    *("defocus", "focus_falloff", "shake", "haze", "glare", "vignette", "underexpose"),
    *("sensor_noise", "grain", "smear"),
)
