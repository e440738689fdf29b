// The look of every plot, in the report and on the dashboard. The colours come from theme.css.

globalThis.theme = {
  dark: matchMedia("(prefers-color-scheme: dark)"),

  colour: (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim(),

  axis(title, more = {}) {
    const rule = this.colour("rule");
    return {
      title: { text: title, standoff: 6 },
      gridcolor: rule,
      linecolor: rule,
      zeroline: false,
      exponentformat: "none",
      ...more,
    };
  },

  layout(more = {}) {
    return {
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      font: {
        family: getComputedStyle(document.body).fontFamily,
        size: 12,
        color: this.colour("faint"),
      },
      margin: { l: 52, r: 12, t: 8, b: 42 },
      ...more,
    };
  },
};
