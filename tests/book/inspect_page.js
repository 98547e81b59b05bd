// Runs in a loaded page. Returns what is wrong with it, and its links for the caller to follow.
async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  const all = (selector) => [...document.querySelectorAll(selector)];
  all("details").forEach((folded) => (folded.open = true));
  const problems = [];
  const report = (kind, found) => found.forEach((what) => problems.push(`${kind}: ${what.slice(0, 120)}`));

  const unrendered = all(".math").filter((e) => !e.querySelector("mjx-container"));
  // MathJax shows an unknown command in red and carries on.
  const wrong = all('mjx-merror, mjx-container [mathcolor="red"]');
  report("maths", [...unrendered, ...wrong].map((e) => e.textContent));

  const images = all("img");
  report("broken image", images.filter((e) => !e.naturalWidth).map((e) => e.src));
  report("no alt text", images.filter((e) => !e.alt.trim()).map((e) => e.src));

  const textWithout = (selector) => {
    const article = (document.querySelector("article") ?? document.body).cloneNode(true);
    article.querySelectorAll(`script, noscript, style, ${selector}`).forEach((e) => e.remove());
    return article.textContent;
  };
  const prose = textWithout("pre, code, .sig, .math, svg");
  const markup = /\$\S[^$\n]*\$|\$\$|\\[a-zA-Z]{2,}|\*\*\w|`|\]\(|:::|\| *:?--|<\/?(div|span|sub|sup|br|img)\b/g;
  report("raw markup", [...prose.matchAll(markup)].map((m) => prose.slice(Math.max(m.index - 30, 0))));

  const printed = all(".cell_output pre").map((e) => e.textContent).join("\n");
  report("warning", all(".stderr, .traceback, .system-message, .problematic").map((e) => e.textContent));
  report("warning", printed.match(/:\d+: \w*Warning:.*/g) ?? []);
  report("debris", printed.match(/.*(\d%\||\dit\/s|<Figure size|<Axes|^Text\(| at 0x[0-9a-f]+>).*/gm) ?? []);

  // The theme clips what sticks out of the article, so the page's own width does not tell all.
  const width = document.documentElement.clientWidth;
  const scrolls = (e) =>
    e && e.tagName !== "ARTICLE" && (getComputedStyle(e).overflowX !== "visible" || scrolls(e.parentElement));
  const wide = all("article :is(p, table, img, pre, dt, mjx-container, input)").filter(
    (e) => e.getBoundingClientRect().right > width + 1 && !scrolls(e.parentElement),
  );
  report("too wide", wide.map((e) => e.textContent || e.tagName));
  if (document.documentElement.scrollWidth > width) report("too wide", ["the page scrolls sideways"]);

  const overflows = (e) => /auto|scroll/.test(getComputedStyle(e).overflowX) && e.scrollWidth > e.clientWidth;
  const fillsTheLine = (e) => e.tagName === "SPAN" && e.offsetWidth >= e.parentElement.clientWidth;
  const formula = (e) => e.querySelector("mjx-math") ?? e.querySelector("mjx-container");
  const fits = (e) => formula(e)?.offsetWidth <= e.clientWidth && !fillsTheLine(e);
  report("needless scrollbar", all(".math").filter((e) => overflows(e) && fits(e)).map((e) => e.textContent));

  const losesPunctuation = (code) => {
    if (code.querySelector(".book-long")) return false; // it may fill the line
    const next = code.nextSibling;
    if (!code.offsetWidth || !/^[.,;:)]/.test(next?.data ?? "")) return false;
    const mark = new Range();
    mark.setStart(next, 0);
    mark.setEnd(next, 1);
    const box = mark.getBoundingClientRect();
    return box.top + box.height / 2 > code.getBoundingClientRect().bottom;
  };
  report("stray punctuation", all("article code").filter(losesPunctuation).map((e) => e.textContent));

  // The hints follow the layout, which opening the folded cells has changed.
  for (let frame = 0; frame < 2; frame++) await new Promise(requestAnimationFrame);
  const isCut = (e) => overflows(e) && e.scrollWidth > e.clientWidth + 1;
  const hasHint = (e) => e.previousElementSibling?.matches(".book-scroll-hint:not([hidden])");
  const cut = all("article :is(div:has(table), div.math, div.math *)").filter((e) => isCut(e) && !hasHint(e));
  report("cut off with no hint", cut.map((e) => e.textContent.trim()));

  return { problems, links: all("a[href]").map((e) => e.href).filter((href) => /^file:/.test(href)) };
}
