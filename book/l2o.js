// Highlights the models. mdBook has already run its highlighter by now, without knowing the language.
hljs.registerLanguage("l2o", () => ({
  keywords: {
    keyword: "const param var let def minimize maximize subject to solver learn for in",
    type: "nonneg nonpos symmetric psd",
    literal: "pi inf true false",
  },
  contains: [hljs.HASH_COMMENT_MODE, hljs.QUOTE_STRING_MODE, hljs.C_NUMBER_MODE],
}));
document.querySelectorAll("code.language-l2o").forEach((block) => {
  block.innerHTML = hljs.highlight("l2o", block.textContent).value;
});
